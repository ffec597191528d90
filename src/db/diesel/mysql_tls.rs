//! Connects to MySQL with the TLS that the URL asks for, or not at all.
//!
//! MariaDB's client library has two modes where Oracle's has five. Diesel makes `preferred` one
//! that checks no host name and falls back to plain text, and all the stronger ones one that checks
//! everything. So the strong one goes first, and a weaker demand is met by the other only after the
//! server has shown that it speaks TLS.

use diesel::{ConnectionError, ConnectionResult};

use super::connection::DieselConnection;
use crate::db::url::{Tls, TlsMode, encode};
use crate::sql::{Cell, Sql};

/// What MariaDB's library says, up to 3.3, of a trusted certificate for another host. Those
/// versions check the authority in both modes. Later ones do not, and have other words.
const WRONG_HOST: &str = "Validation of SSL server certificate failed";

pub(super) fn establish<C>(target: &str, tls: &Tls) -> ConnectionResult<C>
where
    C: diesel::Connection + DieselConnection,
{
    let is_needless = |check: &str| match tls.mode {
        _ if tls.is_diesels => false,
        Some(TlsMode::Required) => check.contains("certificate"),
        Some(TlsMode::VerifyCa) => tls.ca.is_some() && check.contains(WRONG_HOST),
        _ => false,
    };
    let mut connection = match C::establish(&url(target, tls, tls.mode)) {
        Err(ConnectionError::BadConnection(cause)) if is_needless(&cause) => {
            C::establish(&url(target, tls, Some(TlsMode::Preferred)))
        }
        result => result,
    }?;
    if tls.mode >= Some(TlsMode::Required) && !is_encrypted(&mut connection)? {
        let cause = "the URL requires TLS, and the server's connection is in plain text";
        return Err(ConnectionError::BadConnection(cause.into()));
    }
    Ok(connection)
}

fn url(target: &str, tls: &Tls, mode: Option<TlsMode>) -> String {
    let mode = mode.map(|mode| match mode {
        TlsMode::Disabled => "disabled",
        TlsMode::Preferred => "preferred",
        TlsMode::Required => "required",
        TlsMode::VerifyCa => "verify_ca",
        TlsMode::VerifyIdentity => "verify_identity",
    });
    let parameters = [
        ("ssl_mode", mode),
        ("ssl_ca", tls.ca.as_deref()),
        ("ssl_cert", tls.certificate.as_deref()),
        ("ssl_key", tls.key.as_deref()),
    ];
    let mut url = target.to_owned();
    for (name, value) in parameters {
        if let Some(value) = value {
            url +=
                &format!("{}{name}={}", if url.contains('?') { '&' } else { '?' }, encode(value));
        }
    }
    url
}

fn is_encrypted(conn: &mut dyn DieselConnection) -> ConnectionResult<bool> {
    let rows = conn.run_query(&Sql::new("SHOW SESSION STATUS LIKE 'Ssl_cipher'"), false);
    let rows = rows.map_err(ConnectionError::CouldntSetupConfiguration)?;
    Ok(rows
        .into_iter()
        .any(|mut row| matches!(row.nth(1), Some(Cell::Text(cipher)) if !cipher.is_empty())))
}
