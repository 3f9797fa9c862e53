//! A TCP relay whose connections a test can delay, drop and cut.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

#[derive(Clone, Copy, Default)]
struct Conditions {
    delay: Duration,
    is_dropping: bool,
}

pub struct Proxy {
    conditions: Arc<Mutex<Conditions>>,
    pub url: String,
    streams: Arc<Mutex<Vec<TcpStream>>>,
}

impl Proxy {
    pub fn to(broker_port: u16) -> Proxy {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Proxy {
            url: format!("mqtt://{}", listener.local_addr().unwrap()),
            streams: Arc::default(),
            conditions: Arc::default(),
        };
        let (streams, conditions) = (proxy.streams.clone(), proxy.conditions.clone());
        thread::spawn(move || {
            for near in listener.incoming().flatten() {
                let Ok(far) = TcpStream::connect(("127.0.0.1", broker_port)) else {
                    continue;
                };
                for (from, to) in [(&near, &far), (&far, &near)] {
                    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
                    let conditions = conditions.clone();
                    thread::spawn(move || {
                        let _ = relay(&mut from, &mut to, &conditions);
                        to.shutdown(Shutdown::Both)
                    });
                }
                streams.lock().unwrap().extend([near, far]);
            }
        });
        proxy
    }

    pub fn delay(&self, delay: Duration) {
        self.conditions.lock().unwrap().delay = delay;
    }

    /// Drops all that is sent, and closes nothing, until the next [`Proxy::cut`].
    pub fn drop_all(&self) {
        self.conditions.lock().unwrap().is_dropping = true;
    }

    /// Whatever was on its way is lost.
    pub fn cut(&self) {
        self.conditions.lock().unwrap().is_dropping = false;
        for stream in self.streams.lock().unwrap().drain(..) {
            let _ = stream.shutdown(Shutdown::Both);
        }
    }
}

fn relay(
    from: &mut TcpStream,
    to: &mut TcpStream,
    conditions: &Mutex<Conditions>,
) -> io::Result<()> {
    let (mut buffer, mut has_dropped) = ([0; 16 << 10], false);
    loop {
        let length = from.read(&mut buffer)?;
        if length == 0 {
            return Ok(());
        }
        let Conditions { delay, is_dropping } = *conditions.lock().unwrap();
        thread::sleep(delay);
        // TCP delivers nothing that follows what it has lost.
        has_dropped |= is_dropping;
        if !has_dropped {
            to.write_all(&buffer[..length])?;
        }
    }
}
