//! A byte stream to a broker: TCP, with TLS and WebSocket framing where its URL asks for them.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use async_tungstenite::tungstenite::client::IntoClientRequest;
use async_tungstenite::tungstenite::http::HeaderValue;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use url::{Host, Url};
use ws_stream_tungstenite::WsStream;

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

pub fn is_encrypted(url: &Url) -> bool {
    matches!(url.scheme(), "mqtts" | "wss")
}

pub fn port(url: &Url) -> u16 {
    url.port_or_known_default()
        .unwrap_or(if is_encrypted(url) { 8883 } else { 1883 })
}

pub async fn open(url: &Url, tls: Option<&Arc<ClientConfig>>) -> io::Result<Box<dyn Stream>> {
    let host = match url.host() {
        Some(Host::Ipv6(address)) => address.to_string(),
        _ => url.host_str().unwrap_or_default().to_owned(),
    };
    let socket = TcpStream::connect((host.as_str(), port(url))).await?;
    socket.set_nodelay(true)?;
    let socket = PromptSocket(socket);
    let stream: Box<dyn Stream> = match tls.filter(|_| is_encrypted(url)) {
        Some(tls) => {
            let name = ServerName::try_from(host).map_err(io::Error::other)?;
            Box::new(
                TlsConnector::from(tls.clone())
                    .connect(name, socket)
                    .await?,
            )
        }
        None => Box::new(socket),
    };
    if !matches!(url.scheme(), "ws" | "wss") {
        return Ok(stream);
    }
    let mut request = url
        .as_str()
        .into_client_request()
        .map_err(io::Error::other)?;
    request
        .headers_mut()
        .insert("Sec-WebSocket-Protocol", HeaderValue::from_static("mqtt"));
    let (socket, _) = async_tungstenite::tokio::client_async(request, stream)
        .await
        .map_err(io::Error::other)?;
    Ok(Box::new(WsStream::new(socket)))
}

/// After we have written, Linux holds back its TCP acknowledgements for up to 40 ms, to send them with our next
/// answer. That may be a commit away, and a broker with Nagle's algorithm sends nothing more until it has them.
struct PromptSocket(TcpStream);

impl AsyncRead for PromptSocket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(context, buffer)
    }
}

impl AsyncWrite for PromptSocket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        #[cfg(target_os = "linux")]
        let _ = self.0.set_quickack(true);
        Pin::new(&mut self.0).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(context)
    }
}
