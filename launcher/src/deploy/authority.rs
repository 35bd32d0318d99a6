//! A run's own certificate authority. Its key never leaves the launcher's memory.

use anyhow::Result;
use qdpj_formats::bundle::Credentials;
use qdpj_formats::names::{LAUNCHER, certificate_name};
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa,
    KeyPair, KeyUsagePurpose,
};

use crate::plan::Plan;

/// Issues the certificates of one run. The default authority stands for a run without TLS, and
/// issues none.
#[derive(Default)]
pub struct Authority(Option<CertifiedIssuer<'static, KeyPair>>);

impl Authority {
    /// A new authority for a plan's run, or the default one under `--insecure`.
    pub fn new(plan: &Plan) -> Result<Self> {
        if plan.launch.nodes.insecure {
            return Ok(Self(None));
        }
        let run = plan.public_name();
        let mut parameters = timeless(Vec::new())?;
        parameters
            .distinguished_name
            .push(DnType::CommonName, format!("qdpj run {run}"));
        // A path length of zero lets this authority sign nodes' certificates, but no further
        // authority's.
        parameters.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        let issuer = CertifiedIssuer::self_signed(parameters, KeyPair::generate()?)?;
        Ok(Self(Some(issuer)))
    }

    pub fn for_node(&self, name: &str) -> Result<Option<Credentials>> {
        self.issue(certificate_name(name))
    }

    pub fn for_launcher(&self) -> Result<Option<Credentials>> {
        self.issue(LAUNCHER.into())
    }

    fn issue(&self, host: String) -> Result<Option<Credentials>> {
        let Some(issuer) = &self.0 else {
            return Ok(None);
        };
        let mut parameters = timeless(vec![host.clone()])?;
        parameters.distinguished_name.push(DnType::CommonName, host);
        // A node both accepts links and dials them, with the same certificate.
        parameters.extended_key_usages = vec![
            ExtendedKeyUsagePurpose::ServerAuth,
            ExtendedKeyUsagePurpose::ClientAuth,
        ];
        parameters.use_authority_key_identifier_extension = true;
        let key = KeyPair::generate()?;
        Ok(Some(Credentials {
            authority: issuer.pem(),
            certificate: parameters.signed_by(&key, issuer)?.pem(),
            key: key.serialize_pem(),
        }))
    }
}

/// The parameters of a certificate that is valid whatever a machine's clock says. A board without a
/// battery starts in 1970. The end needs no change, since rcgen's is millennia away.
fn timeless(hosts: Vec<String>) -> Result<CertificateParams> {
    let mut parameters = CertificateParams::new(hosts)?;
    parameters.not_before = rcgen::date_time_ymd(1970, 1, 1);
    Ok(parameters)
}
