//! What a MySQL URL asks of TLS, in the words of any client.

/// MySQL's `--ssl-mode`, weakest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum TlsMode {
    Disabled,
    Preferred,
    Required,
    VerifyCa,
    VerifyIdentity,
}

use TlsMode::{Disabled, Preferred, Required, VerifyCa, VerifyIdentity};

use super::query::Parameter;
use crate::Result;

#[derive(Debug, Clone, Default)]
#[cfg_attr(not(feature = "mysql"), allow(dead_code, reason = "only MySQL's driver reads it"))]
pub(crate) struct Tls {
    /// `None` leaves it to the client library.
    pub mode: Option<TlsMode>,
    /// The mode is in diesel's own spelling, and so means whatever diesel makes of it.
    pub is_diesels: bool,
    pub ca: Option<String>,
    pub certificate: Option<String>,
    pub key: Option<String>,
    trusts_any: bool,
    may_be_prismas: bool,
}

impl Tls {
    /// False for a parameter that is not about TLS.
    pub(crate) fn take(&mut self, parameter: &Parameter<'_>) -> Result<bool> {
        let file = || Some(parameter.as_form()).filter(|path| !path.is_empty());
        if parameter.is("ssl_ca ssl_root_cert server_ssl_cert") {
            self.ca = file();
        } else if parameter.is("ssl_cert") {
            self.certificate = file();
            self.may_be_prismas = parameter.name == "sslcert";
        } else if parameter.is("ssl_key") {
            self.key = file();
        } else if parameter.is("ssl_mode") {
            self.is_diesels |= parameter.name == "ssl_mode";
            let mode = parameter.choose(&[
                ("DISABLED disable none", Disabled),
                ("PREFERRED prefer", Preferred),
                ("REQUIRED require trust", Required),
                ("VERIFY_CA", VerifyCa),
                ("VERIFY_IDENTITY verify_full", VerifyIdentity),
            ])?;
            self.ask(mode, parameter)?;
        } else if parameter.is("sslaccept") {
            let modes = [("strict", VerifyIdentity), ("accept_invalid_certs", Required)];
            let mode = parameter.choose(&modes)?;
            self.trusts_any |= mode == Required;
            self.ask(mode, parameter)?;
        } else if parameter.is("tls") {
            let mode = parameter.choose(&[
                ("true 1", VerifyIdentity),
                ("skip-verify", Required),
                ("preferred", Preferred),
                ("false 0", Disabled),
            ])?;
            self.ask(mode, parameter)?;
        } else if parameter.is("ssl use_ssl") {
            let mode = match &*parameter.value.replace(' ', "") {
                r#"{"rejectUnauthorized":true}"# => VerifyIdentity,
                r#"{"rejectUnauthorized":false}"# => Required,
                _ if parameter.flag()? => Required,
                _ => Disabled,
            };
            self.ask(mode, parameter)?;
        } else if parameter.is("trust_server_certificate") {
            self.trusts_any |= parameter.flag()?;
        } else {
            let switches = [
                ("require_ssl", Required),
                ("verify_server_certificate", VerifyCa),
                ("sslverify ssl_verify_server_cert ssl_verify_identity", VerifyIdentity),
            ];
            let Some((_, mode)) = switches.iter().find(|(names, _)| parameter.is(names)) else {
                return Ok(false);
            };
            if parameter.flag()? {
                self.ask(*mode, parameter)?;
            }
        }
        Ok(true)
    }

    /// Of two demands, the stronger holds.
    fn ask(&mut self, mode: TlsMode, parameter: &Parameter<'_>) -> Result<()> {
        let before = self.mode.unwrap_or(mode);
        if before.min(mode) == Disabled && before.max(mode) >= Required {
            return Err(parameter.refuse("contradicts another about TLS: remove one of them"));
        }
        self.mode = Some(before.max(mode));
        Ok(())
    }

    /// Adds what the files imply.
    pub(crate) fn complete(&mut self) {
        // A client's certificate comes with its key. Alone, it is Prisma's word for the authority's.
        if self.key.is_none() && self.ca.is_none() && self.may_be_prismas {
            self.ca = self.certificate.take();
        }
        if self.mode == Some(Disabled) {
            (self.ca, self.certificate, self.key) = (None, None, None);
        } else if self.trusts_any && self.mode <= Some(Required) {
            self.ca = None;
        }
        if self.ca.is_some() && self.mode.is_none_or(|mode| mode == Required) {
            self.mode = Some(VerifyCa);
        } else if self.certificate.is_some() {
            self.mode.get_or_insert(Required);
        }
    }
}
