//! Opens a connection of the type that a URL calls for.

use super::connection::DieselConnection;
use super::own::OwnConnection;
use crate::Result;
use crate::db::url::{DatabaseUrl, Kind};

pub(crate) fn connect(url: &DatabaseUrl) -> Result<Box<dyn DieselConnection>> {
    let DatabaseUrl { target, options, .. } = url;
    let connected = match url.kind {
        #[cfg(feature = "sqlite")]
        Kind::Sqlite => super::sqlite::connect(target, options),
        #[cfg(feature = "postgres")]
        Kind::Postgres => super::postgres::connect(target, options),
        #[cfg(feature = "mysql")]
        Kind::Mysql => super::mysql::connect::<diesel::MysqlConnection>(target, options),
        #[cfg(feature = "mysql")]
        Kind::Mariadb => super::mysql::connect::<diesel::MariadbConnection>(target, options),
        #[cfg(not(feature = "sqlite"))]
        Kind::Sqlite => return Err(crate::Error::NotCompiledIn { feature: "sqlite" }),
        #[cfg(not(feature = "postgres"))]
        Kind::Postgres => return Err(crate::Error::NotCompiledIn { feature: "postgres" }),
        #[cfg(not(feature = "mysql"))]
        Kind::Mysql | Kind::Mariadb => {
            return Err(crate::Error::NotCompiledIn { feature: "mysql" });
        }
    };
    connected.map(OwnConnection::around).map_err(|error| {
        let is_unreadable = matches!(error, diesel::ConnectionError::InvalidConnectionUrl(_));
        url.refusal(&error.to_string(), is_unreadable)
    })
}
