//! One connection to a broker. It is never reopened, since a packet id means nothing outside its connection.
//!
//! rumqttc's event loop is not used: it writes each packet by itself, cannot be cancelled or asked for a ping, and
//! loses the reason of a short DISCONNECT.

use std::convert::Infallible;
use std::io;
use std::time::Duration;

use bytes::{Buf, BytesMut};
use foldhash::HashSet;
use tokio::io::{AsyncReadExt, AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::time::{Instant, sleep_until};

use super::packets::{self, Event, Login, Request, Terms};
use super::reasons;
use super::transport::Stream;
use crate::config::{MqttVersion, explain_tls};
use crate::engine::Publish;

const READ_BYTES: usize = 64 << 10;

/// Why a link ended, or never began.
#[derive(Debug, thiserror::Error)]
pub enum LinkError {
    #[error("it refused us {}", reasons::explain(*.0))]
    Refused(u8),
    #[error("it disconnected us {}", reasons::explain(*.0))]
    Disconnected(u8),
    #[error("it hung up")]
    HungUp,
    #[error("it has stopped answering")]
    Silent,
    #[error("it sent something that is not MQTT as we know it ({0})")]
    Garbled(String),
    #[error("{0}")]
    Other(String),
}

impl From<io::Error> for LinkError {
    fn from(error: io::Error) -> LinkError {
        use io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, UnexpectedEof};
        match error.get_ref().and_then(|cause| cause.downcast_ref()) {
            Some(tls) => LinkError::Other(explain_tls(tls)),
            None if matches!(
                error.kind(),
                BrokenPipe | ConnectionAborted | ConnectionReset | UnexpectedEof
            ) =>
            {
                LinkError::HungUp
            }
            None => LinkError::Other(error.to_string()),
        }
    }
}

/// Requests are only queued. They are written, together, while [`Link::next`] waits.
pub struct Link {
    pub version: MqttVersion,
    reader: ReadHalf<Box<dyn Stream>>,
    input: BytesMut,
    output: Output,
    last_packet_id: u16,
    unanswered: HashSet<u16>,
    /// The longest that we stay quiet, and the longest that we wait for the answer to a ping.
    ping_every: Duration,
    silence_limit: Duration,
    heard_at: Instant,
    /// When the first ping since we last heard the broker was queued.
    pinged_at: Option<Instant>,
}

struct Output {
    writer: WriteHalf<Box<dyn Stream>>,
    bytes: BytesMut,
    needs_flush: bool,
    written_at: Instant,
}

impl Output {
    /// Safe to cancel.
    async fn write(&mut self) -> io::Result<()> {
        while self.bytes.has_remaining() {
            if self.writer.write_buf(&mut self.bytes).await? == 0 {
                return Err(io::ErrorKind::WriteZero.into());
            }
        }
        self.writer.flush().await?;
        (self.needs_flush, self.written_at) = (false, Instant::now());
        Ok(())
    }
}

impl Link {
    pub async fn connect(
        stream: Box<dyn Stream>,
        version: MqttVersion,
        login: &Login<'_>,
    ) -> Result<(Link, Terms), LinkError> {
        let ((reader, writer), now) = (tokio::io::split(stream), Instant::now());
        let mut link = Link {
            version,
            reader,
            input: BytesMut::new(),
            output: Output {
                writer,
                bytes: BytesMut::new(),
                needs_flush: false,
                written_at: now,
            },
            last_packet_id: 0,
            unanswered: HashSet::default(),
            // Nothing may follow CONNECT before its answer, for which the caller has a limit of its own.
            ping_every: Duration::from_secs(u16::MAX.into()),
            silence_limit: login.keep_alive,
            heard_at: now,
            pinged_at: None,
        };
        link.queue(Request::Connect(login))?;
        match link.next().await? {
            Event::Connected(terms) => {
                let theirs = terms.keep_alive.unwrap_or(login.keep_alive);
                link.ping_every = login.keep_alive.min(theirs);
                link.silence_limit = login.keep_alive.max(theirs);
                Ok((link, terms))
            }
            _ => Err(LinkError::Garbled("no CONNACK came first".into())),
        }
    }

    fn queue(&mut self, request: Request) -> Result<(), LinkError> {
        self.output.needs_flush = true;
        packets::encode(request, self.version, &mut self.output.bytes).map_err(LinkError::Other)
    }

    fn new_packet_id(&mut self) -> Result<u16, LinkError> {
        for _ in 0..u16::MAX {
            self.last_packet_id = self.last_packet_id.checked_add(1).unwrap_or(1);
            if self.unanswered.insert(self.last_packet_id) {
                return Ok(self.last_packet_id);
            }
        }
        Err(LinkError::Silent)
    }

    pub fn acknowledge(&mut self, packet_ids: &[u16]) -> Result<(), LinkError> {
        packet_ids
            .iter()
            .try_for_each(|id| self.queue(Request::Acknowledge(*id)))
    }

    /// Gives the packet id that the answer will have. MQTT 3.1.1 replays retained messages whether or not they are wanted.
    pub fn subscribe(
        &mut self,
        filter: &str,
        id: Option<usize>,
        wants_retained: bool,
    ) -> Result<u16, LinkError> {
        let packet_id = self.new_packet_id()?;
        self.queue(Request::Subscribe {
            packet_id,
            filter,
            id,
            wants_retained,
        })?;
        Ok(packet_id)
    }

    pub fn unsubscribe(&mut self, filter: &str) -> Result<u16, LinkError> {
        let packet_id = self.new_packet_id()?;
        self.queue(Request::Unsubscribe(packet_id, filter))?;
        Ok(packet_id)
    }

    pub fn publish(&mut self, message: &Publish) -> Result<u16, LinkError> {
        let packet_id = self.new_packet_id()?;
        self.queue(Request::Publish(packet_id, message))?;
        Ok(packet_id)
    }

    pub fn ping(&mut self) -> Result<(), LinkError> {
        self.pinged_at.get_or_insert_with(Instant::now);
        self.queue(Request::Ping)
    }

    pub async fn disconnect(&mut self) -> Result<(), LinkError> {
        self.queue(Request::Disconnect)?;
        Ok(self.output.write().await?)
    }

    /// Writes and keeps the connection alive, for a caller that has no room for more messages. Safe to cancel.
    pub async fn idle(&mut self) -> Result<Infallible, LinkError> {
        loop {
            if self.output.needs_flush {
                self.output.write().await?;
            }
            sleep_until(self.output.written_at + self.ping_every).await;
            self.queue(Request::Ping)?;
        }
    }

    /// Safe to cancel.
    pub async fn next(&mut self) -> Result<Event, LinkError> {
        loop {
            match packets::decode(&mut self.input, self.version).map_err(LinkError::Garbled)? {
                Some(Event::Refused(code)) => return Err(LinkError::Refused(code)),
                Some(Event::Disconnected(code)) => return Err(LinkError::Disconnected(code)),
                Some(event) => {
                    if let Event::Answered(id, _)
                    | Event::Subscribed(id, _)
                    | Event::Unsubscribed(id) = &event
                    {
                        self.unanswered.remove(id);
                    }
                    return Ok(event);
                }
                None => self.exchange().await?,
            }
        }
    }

    /// Writes what is queued, reads what has come, or pings: whichever can be done first.
    async fn exchange(&mut self) -> Result<(), LinkError> {
        if self.input.capacity() - self.input.len() < READ_BYTES / 8 {
            self.input.reserve(READ_BYTES);
        }
        let give_up_at = self.pinged_at.map(|pinged| pinged + self.silence_limit);
        // A broker that sends without pause still has to hear from us.
        let ping_at = self.heard_at.min(self.output.written_at) + self.ping_every;
        if give_up_at.is_none() && !self.output.needs_flush && ping_at <= Instant::now() {
            return self.ping();
        }
        let must_write = self.output.needs_flush;
        tokio::select! {
            biased;
            written = self.output.write(), if must_write => {
                if written.is_err() {
                    // What the broker sent before it closed may give its reason, so reading goes on to the end.
                    self.output.bytes.clear();
                    (self.output.needs_flush, self.output.written_at) = (false, Instant::now());
                }
            }
            read = self.reader.read_buf(&mut self.input) => {
                if read? == 0 {
                    return Err(LinkError::HungUp);
                }
                (self.heard_at, self.pinged_at) = (Instant::now(), None);
            }
            () = sleep_until(give_up_at.unwrap_or(ping_at)) => {
                return if give_up_at.is_some() { Err(LinkError::Silent) } else { self.ping() };
            }
        }
        Ok(())
    }
}
