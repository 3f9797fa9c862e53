//! Mosquitto, and a client that costs as little as one can, so that the two cores go to what is measured.

use std::io::{BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use crate::process::{Process, free_port, scratch, wait_until, write};

pub struct Broker {
    pub port: u16,
    _process: Process,
}

impl Broker {
    /// Nagle's algorithm adds up to 40 ms of latency, and turning it off costs throughput.
    pub fn start(no_delay: bool) -> Broker {
        let (port, folder) = (free_port(), scratch());
        let settings = format!(
            "listener {port} 127.0.0.1\nallow_anonymous true\nlog_dest none\nmax_queued_messages 1000000\n\
             max_inflight_messages 1000\nset_tcp_nodelay {no_delay}\n"
        );
        let process = Process::start(Command::new("mosquitto").arg("-c").arg(write(
            &folder,
            "mosquitto.conf",
            settings,
        )));
        wait_until("Mosquitto", || {
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        Broker {
            port,
            _process: process,
        }
    }

    fn connect(&self) -> TcpStream {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port)).expect("the broker listens");
        stream
            .set_nodelay(true)
            .and(stream.set_read_timeout(Some(Duration::from_secs(900))))
            .expect("a socket");
        // MQTT 3.1.1, a clean session, no keep-alive, no client id.
        stream
            .write_all(&packet(0x10, &[&text("MQTT"), &[4, 2, 0, 0], &text("")]))
            .expect("the broker reads");
        stream.read_exact(&mut [0; 4]).expect("CONNACK");
        stream
    }

    /// Write [`publish`] packets to it. Their acknowledgements are read and dropped.
    pub fn publisher(&self) -> TcpStream {
        let stream = self.connect();
        let mut acknowledgements = stream.try_clone().expect("a socket");
        std::thread::spawn(move || std::io::copy(&mut acknowledgements, &mut std::io::sink()));
        stream
    }

    /// The topics and payloads that arrive, at QoS 0, until the broker goes or 15 minutes pass without one.
    pub fn subscribe(&self, filter: &str) -> impl Iterator<Item = (String, Vec<u8>)> + use<> {
        let mut stream = self.connect();
        stream
            .write_all(&packet(0x82, &[&[0, 1], &text(filter), &[0]]))
            .expect("the broker reads");
        stream.read_exact(&mut [0; 5]).expect("SUBACK");
        let mut stream = BufReader::new(stream);
        std::iter::from_fn(move || {
            let mut read = |count: usize| {
                let mut bytes = vec![0; count];
                stream.read_exact(&mut bytes).map(|()| bytes).ok()
            };
            let (_kind, mut length) = (read(1)?, 0);
            for shift in (0..28).step_by(7) {
                let byte = read(1)?[0];
                length |= usize::from(byte & 0x7F) << shift;
                if byte < 0x80 {
                    break;
                }
            }
            let body = read(length)?;
            let (topic, payload) =
                body[2..].split_at(usize::from(u16::from_be_bytes([body[0], body[1]])));
            Some((
                String::from_utf8_lossy(topic).into_owned(),
                payload.to_vec(),
            ))
        })
    }
}

fn text(text: &str) -> Vec<u8> {
    [&(text.len() as u16).to_be_bytes(), text.as_bytes()].concat()
}

fn packet(kind: u8, parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    let (mut packet, mut length) = (vec![kind], body.len());
    while length >= 0x80 {
        packet.push(length as u8 | 0x80);
        length >>= 7;
    }
    packet.push(length as u8);
    [packet, body].concat()
}

#[derive(Clone, Copy)]
pub enum Qos {
    AtMostOnce,
    AtLeastOnce,
}

/// `serial` counts the messages.
pub fn publish(qos: Qos, serial: usize, topic: &str, payload: &str) -> Vec<u8> {
    let id = ((serial % 65_535 + 1) as u16).to_be_bytes();
    match qos {
        Qos::AtMostOnce => packet(0x30, &[&text(topic), payload.as_bytes()]),
        Qos::AtLeastOnce => packet(0x32, &[&text(topic), &id, payload.as_bytes()]),
    }
}
