//! Tells which database a URL names, and shows it without its password.

use std::fmt;

use super::options::Options;
use super::query::invalid;
use super::{mysql, postgres, sqlite};
use crate::{Error, Result, text};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Sqlite,
    Postgres,
    Mysql,
    Mariadb,
}

/// Both `Display` and `Debug` leave the password out.
#[derive(Clone)]
pub(crate) struct DatabaseUrl {
    pub kind: Kind,
    /// What the driver is given, password and all.
    pub target: String,
    pub options: Box<Options>,
}

impl DatabaseUrl {
    pub(crate) fn parse(url: &str) -> Result<Self> {
        if url.trim().is_empty() {
            return Err(invalid("is empty"));
        }
        if url.contains(char::is_control) || url.trim() != url {
            return Err(invalid("has a control character, or a space at one end"));
        }
        let url = url.strip_prefix("jdbc:").unwrap_or(url);
        let (scheme, rest) = url.split_once(':').unwrap_or(("", url));
        let (kind, scheme) = match scheme.to_ascii_lowercase().as_str() {
            "postgres" | "postgresql" | "postgis" => (Kind::Postgres, "postgres"),
            "mysql" | "mysql2" | "trilogy" => (Kind::Mysql, "mysql"),
            "mariadb" => (Kind::Mariadb, "mariadb"),
            "sqlite" | "sqlite3" => {
                let path = rest.strip_prefix("//").unwrap_or(rest);
                return match path.strip_prefix("file:") {
                    Some(path) => Self::file("file", path),
                    None => Self::file("sqlite", path),
                };
            }
            "file" => return Self::file("file", rest),
            // Taking a mistyped URL for a path would make a file with the password in its name.
            _ if looks_like_a_server(url) => return Err(invalid("is not of a known kind")),
            _ => return Self::file("", url),
        };
        let rest =
            rest.strip_prefix("//").ok_or_else(|| invalid("lacks the `//` after its scheme"))?;
        let mut options = Box::default();
        let target = match kind {
            Kind::Postgres => postgres::read(rest, &mut options),
            _ => mysql::read(scheme, rest, &mut options),
        };
        let as_given = Self { kind, target: format!("{scheme}://{rest}"), options };
        match target {
            // What looks like a parameter may be a part of the password.
            Err(_) if as_given.may_be_misread() => Err(as_given.misread()),
            target => Ok(Self { target: target?, ..as_given }),
        }
    }

    fn file(scheme: &str, rest: &str) -> Result<Self> {
        let mut options = Box::default();
        let target = sqlite::read(scheme, rest, &mut options)?;
        Ok(Self { kind: Kind::Sqlite, target, options })
    }

    pub(crate) fn is_file(&self) -> bool {
        self.kind == Kind::Sqlite
    }

    /// Refuses an SQLite path that leads nowhere, since connecting would create the file.
    #[cfg(feature = "cli")]
    pub(crate) fn require_existing(&self) -> Result<()> {
        if self.is_file()
            && !self.target.starts_with("file:")
            && !std::path::Path::new(&self.target).exists()
        {
            return Err(Error::NotInstalled {
                database: format!("{self} (there is no such file)"),
                missing: "delayed_jobs table".into(),
            });
        }
        Ok(())
    }

    /// The error for a connection that failed with `cause`, which `is_unreadable` blames on the URL.
    pub(crate) fn refusal(&self, cause: &str, is_unreadable: bool) -> Error {
        // Drivers quote the parts of a URL that they misread, which may be parts of the password.
        if self.may_be_misread() {
            return self.misread();
        }

        let quotes_the_url = !self.is_file() && cause.contains("://");
        if quotes_the_url || is_unreadable {
            return invalid("cannot be read");
        }
        unreachable(&self.to_string(), cause)
    }

    fn misread(&self) -> Error {
        unreachable(
            &self.to_string(),
            "the connection failed, perhaps because special characters in the password are not \
             percent-encoded (@ as %40, / as %2F, % as %25)",
        )
    }

    fn may_be_misread(&self) -> bool {
        if self.is_file() {
            return false;
        }
        let parts = self.parts();
        let badly_escaped = |text: &str| {
            let is_escape = |rest: &str| {
                rest.get(..2)
                    .is_some_and(|hex| hex != "00" && hex.bytes().all(|b| b.is_ascii_hexdigit()))
            };
            !text.split('%').skip(1).all(is_escape)
        };
        let in_query = parts.query.split_once("password=").map_or("", |(_, password)| password);
        parts.password.contains(['@', '/', '?', '#', ' '])
            || badly_escaped(parts.password)
            || badly_escaped(in_query)
            || in_query.contains([' ', '@'])
            || in_query.split('&').skip(1).any(|pair| !pair.contains('='))
    }

    /// Splits by hand, because the URLs that need it most are those that a parser rejects.
    fn parts(&self) -> Parts<'_> {
        let (scheme, rest) = self.target.split_once("://").unwrap_or(("", &self.target));
        let query_password = rest.find("password=").unwrap_or(rest.len());
        let (login, place) = match rest[..query_password].rfind('@').or_else(|| {
            // No `?` before it, so this `password=` is itself inside the password.
            rest.rfind('@').filter(|_| !rest[..query_password].contains('?'))
        }) {
            Some(at) => (&rest[..at], &rest[at + 1..]),
            None => ("", rest),
        };
        let (user, password) = login.split_once(':').unwrap_or((login, ""));
        let (place, query) = place.split_once(['?', '&']).unwrap_or((place, ""));
        Parts { scheme, user, password, place, query }
    }
}

struct Parts<'a> {
    scheme: &'a str,
    user: &'a str,
    password: &'a str,
    place: &'a str,
    query: &'a str,
}

impl fmt::Display for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_file() {
            return f.write_str(&self.target);
        }
        match self.parts() {
            Parts { scheme, user: "", place, .. } => write!(f, "{scheme}://{place}"),
            Parts { scheme, user, place, .. } => write!(f, "{scheme}://{user}@{place}"),
        }
    }
}

impl fmt::Debug for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

fn looks_like_a_server(url: &str) -> bool {
    let has_login = url.split_once('@').is_some_and(|(login, _)| login.contains(':'));
    let marks = ["://", "@tcp(", "@unix(", "password=", "dbname=", "host=", "server=", "source="];
    has_login || marks.iter().any(|mark| url.to_ascii_lowercase().contains(mark))
}

pub(crate) fn unreachable(database: &str, cause: &str) -> Error {
    // libpq spreads its advice over several lines.
    let cause = cause.lines().next().unwrap_or_default().trim();
    Error::Connection { database: database.to_owned(), cause: text::one_line(cause).into_owned() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_documented_form_names_its_database() {
        for (url, kind, target) in [
            ("postgres://u@h/d", Kind::Postgres, "postgres://u@h/d"),
            ("postgresql://u@h/d", Kind::Postgres, "postgres://u@h/d"),
            ("mysql://u@h/d", Kind::Mysql, "mysql://u@h/d"),
            ("mysql2://u@h/d", Kind::Mysql, "mysql://u@h/d"),
            ("mariadb://u@h/d", Kind::Mariadb, "mariadb://u@h/d"),
            ("sqlite:a/b.db", Kind::Sqlite, "a/b.db"),
            ("sqlite:///a/b.db", Kind::Sqlite, "/a/b.db"),
            ("sqlite3:b.db", Kind::Sqlite, "b.db"),
            ("sqlite://b.db?mode=rwc", Kind::Sqlite, "file:b.db?mode=rwc"),
            ("my files/b.db", Kind::Sqlite, "my files/b.db"),
            (r"C:\data\b.db", Kind::Sqlite, r"C:\data\b.db"),
        ] {
            let parsed = DatabaseUrl::parse(url).unwrap();
            assert_eq!((parsed.kind, parsed.target.as_str()), (kind, target));
        }
    }

    #[test]
    fn a_mistyped_url_is_refused_and_not_repeated() {
        for url in [
            "",
            ":memory:",
            "sqlite:",
            "sqlite:?mode=rwc",
            "${DB}",
            "<%= ENV['DB'] %>",
            "postgress://u:s3cret@h/d",
            "postgres:/u:s3cret@h/d",
            "postgres//u:s3cret@h/d",
            "host=h password=s3cret",
            "Server=h;Pwd=s3cret",
            "u@tcp(h)/d",
            "postgres://u:s3cret@h/d\n",
        ] {
            let error = DatabaseUrl::parse(url).unwrap_err();
            assert!(matches!(error, Error::InvalidUrl(_)), "{url}");
            assert!(!error.to_string().contains("s3cret"));
        }
    }

    #[test]
    fn a_mysql_password_with_a_separator_in_it_is_refused_and_not_repeated() {
        for password in ["s3cret/x", "s3cret?pool=5", "s3cret#x", "x@s3cret/x", "x?s3cret=1"] {
            let error = DatabaseUrl::parse(&format!("mysql://app:{password}@db/shop")).unwrap_err();
            let said = error.to_string();
            assert!(said.contains("percent-encoded") && !said.contains("s3cret"), "{said}");
        }
    }

    #[test]
    fn a_url_is_shown_without_its_password_wherever_that_is() {
        for url in [
            "postgres://app:s3cret@db/shop",
            "postgres://app:s3@c/r?e#t@db/shop",
            "postgres://app:password=s3cret@db/shop",
            "postgres://app@db/shop?password=s3cret",
            "postgres://app@db/shop?password=s3@cret",
        ] {
            assert_eq!(DatabaseUrl::parse(url).unwrap().to_string(), "postgres://app@db/shop");
        }
        for scheme in ["postgres", "mysql"] {
            let url =
                DatabaseUrl::parse(&format!("{scheme}://db/shop?user=app@db&password=s3cret"));
            assert!(!url.unwrap().to_string().contains("s3cret"));
        }
    }
}
