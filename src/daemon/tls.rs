//! TLS for the broker and for HTTP calls.

use std::sync::{Arc, OnceLock};

use rustls::pki_types::CertificateDer;
use rustls::{ClientConfig, RootCertStore};

use crate::config::Identity;

/// Trusts `authorities` alone, or the system's when there are none.
pub fn client(
    authorities: &[CertificateDer<'static>],
    identity: Option<&Identity>,
) -> Result<ClientConfig, rustls::Error> {
    let roots = if authorities.is_empty() {
        system_roots()
    } else {
        let mut roots = RootCertStore::empty();
        authorities
            .iter()
            .try_for_each(|authority| roots.add(authority.clone()))?;
        Arc::new(roots)
    };
    #[expect(
        deprecated,
        reason = "ring lacks post-quantum key exchange, but spares every build the compiling of aws-lc"
    )]
    let provider = rustls::crypto::ring::default_provider();
    let builder = ClientConfig::builder_with_provider(Arc::new(provider))
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots);
    match identity {
        Some(identity) => {
            builder.with_client_auth_cert(identity.chain.clone(), identity.key.clone_key())
        }
        None => Ok(builder.with_no_client_auth()),
    }
}

/// Empty on a system without any, where plain connections still work.
fn system_roots() -> Arc<RootCertStore> {
    static ROOTS: OnceLock<Arc<RootCertStore>> = OnceLock::new();
    let load = || {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        Arc::new(roots)
    };
    ROOTS.get_or_init(load).clone()
}
