//! An MQTT broker that answers as a test tells it to, for answers that real ones do not give on demand.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use super::eventually;

/// What a client has sent.
#[derive(Clone, Debug, PartialEq)]
pub enum Packet {
    /// `version` is 4 for MQTT 3.1.1.
    Connect {
        version: u8,
        is_publisher: bool,
    },
    Subscribe(String),
    Publish {
        topic: String,
        payload: String,
    },
    Ping,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Act {
    Accept,
    /// Accepts a connection, with these MQTT 5 properties.
    AcceptWith(&'static [u8]),
    Refuse(u8),
    Ignore,
    HangUp,
    Disconnect(u8),
}

type Script = dyn Fn(&Packet, usize) -> Act + Send;

struct State {
    script: Box<Script>,
    log: Vec<(Packet, Act)>,
    /// The receiving connection, and its version.
    subscriber: Option<(TcpStream, u8)>,
}

pub struct ScriptedBroker {
    pub url: String,
    state: Arc<Mutex<State>>,
}

impl ScriptedBroker {
    /// The script is given each packet, and how often the same has come before.
    pub fn start(script: impl Fn(&Packet, usize) -> Act + Send + 'static) -> ScriptedBroker {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("mqtt://{}", listener.local_addr().unwrap());
        let state = Arc::new(Mutex::new(State {
            script: Box::new(script),
            log: Vec::new(),
            subscriber: None,
        }));
        let shared = state.clone();
        thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let state = shared.clone();
                thread::spawn(move || {
                    let _ = serve(&mut stream, &state);
                    stream.shutdown(Shutdown::Both)
                });
            }
        });
        ScriptedBroker { url, state }
    }

    /// Sends a message at QoS 0.
    pub fn send(&self, topic: &str, payload: impl ToString) {
        let mut state = self.state.lock().unwrap();
        let (stream, version) = state.subscriber.as_mut().unwrap();
        let properties: &[u8] = if *version == 5 { &[0] } else { &[] };
        let body = [
            &[0, topic.len() as u8],
            topic.as_bytes(),
            properties,
            payload.to_string().as_bytes(),
        ]
        .concat();
        write(stream, 0x30, &body).unwrap();
    }

    pub fn hang_up_on_subscriber(&self) {
        let state = self.state.lock().unwrap();
        state
            .subscriber
            .as_ref()
            .unwrap()
            .0
            .shutdown(Shutdown::Both)
            .unwrap();
    }

    pub fn count(&self, is_counted: impl Fn(&Packet) -> bool) -> usize {
        self.state
            .lock()
            .unwrap()
            .log
            .iter()
            .filter(|(packet, _)| is_counted(packet))
            .count()
    }

    /// The payloads that it has accepted on the topics that start with `prefix`, once there are `count`.
    #[track_caller]
    pub fn wait_for(&self, prefix: &str, count: usize) -> Vec<String> {
        eventually(&format!("{count} messages on {prefix}"), || {
            let state = self.state.lock().unwrap();
            let accepted = state.log.iter().filter_map(|entry| match entry {
                (Packet::Publish { topic, payload }, Act::Accept) if topic.starts_with(prefix) => {
                    Some(payload.clone())
                }
                _ => None,
            });
            Some(accepted.collect::<Vec<_>>()).filter(|all| all.len() >= count)
        })
    }
}

fn serve(stream: &mut TcpStream, state: &Mutex<State>) -> io::Result<()> {
    let mut version = 5;
    loop {
        let (first, body) = read(stream)?;
        let mut rest = &body[..];
        let (packet, packet_id) = match first >> 4 {
            1 => {
                version = body[6];
                rest = &body[10..];
                skip_properties(&mut rest, version);
                (
                    Packet::Connect {
                        version,
                        is_publisher: text(&mut rest).ends_with("-out"),
                    },
                    &[][..],
                )
            }
            3 => {
                let (topic, packet_id) = (text(&mut rest), rest.split_off(..2).unwrap());
                skip_properties(&mut rest, version);
                (
                    Packet::Publish {
                        topic,
                        payload: String::from_utf8_lossy(rest).into(),
                    },
                    packet_id,
                )
            }
            8 => {
                let packet_id = rest.split_off(..2).unwrap();
                skip_properties(&mut rest, version);
                (Packet::Subscribe(text(&mut rest)), packet_id)
            }
            12 => (Packet::Ping, &[][..]),
            _ => return Ok(()),
        };
        let mut state = state.lock().unwrap();
        let act = (state.script)(
            &packet,
            state
                .log
                .iter()
                .filter(|(earlier, _)| *earlier == packet)
                .count(),
        );
        state.log.push((packet.clone(), act));
        let (code, properties) = match act {
            Act::Accept => (0, &[][..]),
            Act::AcceptWith(properties) => (0, properties),
            Act::Refuse(code) => (code, &[][..]),
            Act::Ignore => continue,
            Act::HangUp => return Ok(()),
            Act::Disconnect(code) => return write(stream, 0xE0, &[code]),
        };
        let properties = if version == 5 {
            [&[properties.len() as u8], properties].concat()
        } else {
            Vec::new()
        };
        match packet {
            Packet::Connect { is_publisher, .. } => {
                let is_resumed = code == 0
                    && !is_publisher
                    && state
                        .subscriber
                        .replace((stream.try_clone()?, version))
                        .is_some();
                write(
                    stream,
                    0x20,
                    &[&[is_resumed.into(), code], &properties[..]].concat(),
                )?;
            }
            Packet::Publish { .. } if code == 0 => write(stream, 0x40, packet_id)?,
            Packet::Publish { .. } => write(stream, 0x40, &[packet_id, &[code, 0]].concat())?,
            Packet::Subscribe(_) => write(
                stream,
                0x90,
                &[packet_id, &properties, &[code.max(1)]].concat(),
            )?,
            Packet::Ping => write(stream, 0xD0, &[])?,
        }
    }
}

fn read(stream: &mut TcpStream) -> io::Result<(u8, Vec<u8>)> {
    let mut byte = || {
        let mut one = [0];
        stream.read_exact(&mut one).map(|()| one[0])
    };
    let (first, mut length) = (byte()?, 0);
    for shift in (0..28).step_by(7) {
        let digit = byte()?;
        length |= usize::from(digit & 0x7F) << shift;
        if digit < 0x80 {
            break;
        }
    }
    let mut body = vec![0; length];
    stream.read_exact(&mut body).map(|()| (first, body))
}

fn write(stream: &mut TcpStream, first: u8, body: &[u8]) -> io::Result<()> {
    assert!(body.len() < 0x80, "its length must fit one byte");
    stream.write_all(&[&[first, body.len() as u8], body].concat())
}

fn text(rest: &mut &[u8]) -> String {
    let length = usize::from(u16::from_be_bytes([rest[0], rest[1]]));
    String::from_utf8_lossy(&rest.split_off(..2 + length).unwrap()[2..]).into()
}

fn skip_properties(rest: &mut &[u8], version: u8) {
    if version == 5 {
        *rest = &rest[1 + usize::from(rest[0])..];
    }
}
