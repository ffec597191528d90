//! Reads a setting from text, which is what a flag, a variable and a file have in common.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use crate::time;

pub(crate) trait FromText: Sized {
    /// How help shows its value. Empty for a switch.
    const FORM: &'static str;

    /// What joins a key to its value, if the file may give it as a map.
    const PAIRED_BY: Option<char> = None;

    fn from_text(text: &str) -> Result<Self, String>;

    /// A list in the file, or a flag that is repeated, has several parts.
    fn from_texts(parts: &[String]) -> Result<Self, String> {
        match parts {
            [one] => Self::from_text(one),
            _ => Err("give it one value".into()),
        }
    }
}

macro_rules! numbers {
    ($($type:ty),*) => {$(
        impl FromText for $type {
            const FORM: &'static str = "N";

            fn from_text(text: &str) -> Result<Self, String> {
                let least = if Self::MIN == 0 { " that is not negative" } else { "" };
                text.trim().replace('_', "").parse().map_err(|_| format!("write a whole number{least}, up to {}", i32::MAX))
            }
        }
    )*};
}
numbers!(usize, u32, i32);

impl FromText for bool {
    const FORM: &'static str = "";

    fn from_text(text: &str) -> Result<Self, String> {
        match text.trim().to_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Ok(true),
            "false" | "no" | "off" | "0" => Ok(false),
            _ => Err("write true or false".into()),
        }
    }
}

impl FromText for String {
    const FORM: &'static str = "TEXT";

    fn from_text(text: &str) -> Result<Self, String> {
        Ok(text.to_owned())
    }
}

impl FromText for PathBuf {
    const FORM: &'static str = "FOLDER";

    fn from_text(text: &str) -> Result<Self, String> {
        // No shell has expanded it in a file, nor after the `=` of a flag.
        match std::path::Path::new(text).strip_prefix("~") {
            Ok(inside) => std::env::home_dir()
                .map(|home| home.join(inside))
                .ok_or_else(|| "there is no home folder: write the whole path".into()),
            Err(_) => Ok(text.into()),
        }
    }
}

impl FromText for Duration {
    const FORM: &'static str = "DURATION";

    fn from_text(text: &str) -> Result<Self, String> {
        Ok(time::parse_duration(text)?)
    }
}

impl FromText for SocketAddr {
    const FORM: &'static str = "ADDRESS";

    fn from_text(text: &str) -> Result<Self, String> {
        if let Some(port) = text.strip_prefix("localhost:") {
            return Self::from_text(port);
        }
        let local = text.trim().parse().map(|port: u16| Self::from(([127, 0, 0, 1], port)));
        let address = local.or_else(|_| text.trim().parse());
        address
            .map_err(|_| "write a port, or an IP address and a port such as 127.0.0.1:8080".into())
    }
}

impl FromText for Vec<String> {
    const FORM: &'static str = "A,B";

    fn from_text(text: &str) -> Result<Self, String> {
        Ok(items(text).map(str::to_owned).collect())
    }

    fn from_texts(parts: &[String]) -> Result<Self, String> {
        Ok(parts.iter().flat_map(|part| items(part)).map(str::to_owned).collect())
    }
}

/// A name that stands alone keeps its spaces, so that any queue can be named.
fn items(text: &str) -> impl Iterator<Item = &str> {
    let is_list = text.contains(',');
    let items = text.split(',').map(move |item| if is_list { item.trim() } else { item });
    items.filter(|item| !item.is_empty())
}

/// A number for each of some queues or tenants.
impl<N: FromText> FromText for Vec<(String, N)> {
    const FORM: &'static str = "NAME=N";
    const PAIRED_BY: Option<char> = Some('=');

    fn from_text(text: &str) -> Result<Self, String> {
        let pair = |item: &str| {
            let (queue, number) =
                item.rsplit_once('=').ok_or("write each as a name and a number, such as mail=2")?;
            Ok((queue.to_owned(), N::from_text(number)?))
        };
        items(text).map(pair).collect()
    }

    fn from_texts(parts: &[String]) -> Result<Self, String> {
        Self::from_text(&parts.join(","))
    }
}

/// So many starts in a period.
impl FromText for (u32, Duration) {
    const FORM: &'static str = "N/DURATION";

    fn from_text(text: &str) -> Result<Self, String> {
        let (jobs, period) = text.split_once('/').ok_or("write a rate such as 100/1m")?;
        let one = if period.trim().starts_with(char::is_alphabetic) { "1" } else { "" };
        Ok((u32::from_text(jobs)?, Duration::from_text(&format!("{one}{}", period.trim()))?))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

impl FromText for LogFormat {
    const FORM: &'static str = "text|json";

    fn from_text(text: &str) -> Result<Self, String> {
        match text.trim().to_lowercase().as_str() {
            "text" => Ok(Self::Text),
            "json" => Ok(Self::Json),
            _ => Err("write text or json".into()),
        }
    }
}

/// The queues of some of the daemon's processes, and their number.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Pool {
    pub queues: Vec<String>,
    pub processes: usize,
}

impl FromText for Vec<Pool> {
    const FORM: &'static str = "A,B:N";
    const PAIRED_BY: Option<char> = Some(':');

    fn from_text(text: &str) -> Result<Self, String> {
        let (queues, count) = text.rsplit_once(':').unwrap_or((text, "1"));
        match count.parse() {
            Ok(processes @ 1..) => Ok(vec![Pool { queues: Vec::from_text(queues)?, processes }]),
            _ => Err("write queues and a number of processes, such as mail,default:2".into()),
        }
    }

    fn from_texts(parts: &[String]) -> Result<Self, String> {
        Ok(parts.iter().map(|part| Self::from_text(part)).collect::<Result<Vec<_>, _>>()?.concat())
    }
}
