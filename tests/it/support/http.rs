//! An HTTP client that sends exactly the headers that it is given.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::Value;

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    /// In lower case.
    pub head: String,
    pub body: String,
}

impl Answer {
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|error| panic!("{error} in {self:?}"))
    }
}

/// Sends a request such as `GET /`. `Host` is the server's address, unless `headers` have one.
pub fn send(port: u16, request: &str, headers: &[&str], body: &str) -> Option<TcpStream> {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).ok()?;
    stream.set_read_timeout(Some(super::PATIENCE)).ok()?;
    let host = format!("Host: 127.0.0.1:{port}");
    let host = headers
        .iter()
        .all(|header| !header.starts_with("Host:"))
        .then_some(host.as_str());
    let lines: Vec<&str> = headers.iter().copied().chain(host).collect();
    write!(
        stream,
        "{request} HTTP/1.0\r\n{}\r\nContent-Length: {}\r\n\r\n{body}",
        lines.join("\r\n"),
        body.len()
    )
    .ok()?;
    Some(stream)
}

/// The same, with the answer, if something is listening.
pub fn request(port: u16, request: &str, headers: &[&str], body: &str) -> Option<Answer> {
    let mut text = String::new();
    send(port, request, headers, body)?
        .read_to_string(&mut text)
        .ok()?;
    let (head, body) = text.split_once("\r\n\r\n")?;
    Some(Answer {
        status: head.split(' ').nth(1)?.parse().ok()?,
        head: head.to_lowercase(),
        body: body.into(),
    })
}
