//! Finds what went wrong, under the layers that gRPC, HTTP/2 and TLS wrap around an error.

use std::error::Error;

fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |&error| error.source())
}

/// The message of an error's deepest cause, which is the most specific.
pub fn root_cause(error: &(dyn Error + 'static)) -> String {
    causes(error).last().unwrap_or(error).to_string()
}

/// Whether the socket gave up on a silent peer.
pub(super) fn is_silence(error: &(dyn Error + 'static)) -> bool {
    // `liveness` fails a silent socket with an I/O error of the kind `TimedOut`.
    causes(error)
        .filter_map(|cause| cause.downcast_ref::<std::io::Error>())
        .any(|cause| cause.kind() == std::io::ErrorKind::TimedOut)
}

/// Whether this end rejected the other end's certificate.
pub(super) fn is_wrong_certificate(error: &(dyn Error + 'static)) -> bool {
    // TLS reports through an I/O error, which does not list what it holds as a source.
    causes(error)
        .filter_map(|cause| cause.downcast_ref::<std::io::Error>()?.get_ref())
        .any(|held| {
            matches!(
                held.downcast_ref(),
                Some(rustls::Error::InvalidCertificate(_))
            )
        })
}
