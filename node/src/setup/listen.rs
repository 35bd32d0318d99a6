//! Opens the sockets on which a node listens.

use std::io::ErrorKind;
use std::net::TcpListener;

use super::error::Error;

/// Listens on an address. `purpose` says in an error what the socket was for.
pub(super) fn bind(address: &str, purpose: &str) -> Result<tokio::net::TcpListener, Error> {
    let listener = bind_either_family(address).map_err(|error| {
        Error::Failed(format!(
            "cannot listen on {address} for {purpose}: {error}; check that the port is free and \
             the address is this machine's"
        ))
    })?;
    adopt(listener)
}

fn bind_either_family(address: &str) -> std::io::Result<TcpListener> {
    match (TcpListener::bind(address), address.strip_prefix("[::]:")) {
        // `[::]` means all addresses of both families, but fails on a machine without IPv6.
        (Err(error), Some(port)) if error.kind() != ErrorKind::AddrInUse => {
            TcpListener::bind(format!("0.0.0.0:{port}"))
        }
        (bound, _) => bound,
    }
}

/// Hands a socket to the runtime.
pub(super) fn adopt(listener: TcpListener) -> Result<tokio::net::TcpListener, Error> {
    listener
        .set_nonblocking(true)
        .and_then(|()| listener.try_into())
        .map_err(|error| Error::Failed(format!("cannot listen: {error}")))
}
