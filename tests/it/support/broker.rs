//! Mosquitto and NATS.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use tempfile::TempDir;

use super::{Process, free_port, wait_for_port};

pub struct Broker {
    pub port: u16,
    pub process: Process,
    command: Command,
    folder: TempDir,
}

/// A folder that Mosquitto can use after it has given up root.
pub fn scratch() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::set_permissions(folder.path(), fs::Permissions::from_mode(0o777)).unwrap();
    folder
}

/// The port of a broker like the one that the binary embeds, which needs nothing installed. It lasts as long as the tests.
pub fn embedded_broker() -> u16 {
    let port = free_port();
    let settings = format!(
        "id = 0\nrouter = {{ max_connections = 99, max_outgoing_packet_count = 200, max_segment_size = 4000000, \
         max_segment_count = 16 }}\n[v4.test]\nname = 'test'\nlisten = '127.0.0.1:{port}'\nnext_connection_delay_ms = 0\n\
         connections = {{ connection_timeout_ms = 60000, max_payload_size = 4000000, max_inflight_count = 100 }}"
    );
    let mut broker = rumqttd::Broker::new(toml::from_str(&settings).unwrap());
    std::thread::spawn(move || broker.start().unwrap());
    wait_for_port(port);
    port
}

impl Broker {
    /// With the manual's settings, followed by `more`. It saves its queues when it is terminated.
    pub fn mosquitto(more: &str) -> Broker {
        let (port, folder) = (free_port(), scratch());
        let settings = format!(
            "per_listener_settings true\npersistence true\npersistence_location {}/\nmax_queued_messages 1000000\n\
             max_inflight_messages 1000\nlistener {port} 127.0.0.1\nallow_anonymous true\n{more}\n",
            folder.path().display()
        );
        Broker::start("mosquitto", &settings, port, folder, [])
    }

    /// Its MQTT listener speaks only 3.1.1.
    pub fn nats() -> Broker {
        let (port, folder) = (free_port(), scratch());
        let settings = format!(
            "server_name: test\nlisten: 127.0.0.1:{}\njetstream {{ store_dir: {:?} }}\n\
             mqtt {{ listen: 127.0.0.1:{port}, ack_wait: 2s }}\n",
            free_port(),
            folder.path()
        );
        Broker::start("nats-server", &settings, port, folder, [])
    }

    /// With settings that read their addresses and their folder from the environment.
    pub fn nats_node(settings: &str, variables: impl Iterator<Item = (String, String)>) -> Broker {
        let (port, folder) = (free_port(), scratch());
        let own = [
            ("MQTT_LISTEN", format!("127.0.0.1:{port}")),
            ("CLIENT_LISTEN", format!("127.0.0.1:{}", free_port())),
            ("STORE_DIR", format!("{:?}", folder.path())),
        ];
        Broker::start(
            "nats-server",
            settings,
            port,
            folder,
            variables.chain(own.map(|(name, value)| (name.into(), value))),
        )
    }

    fn start(
        program: &str,
        settings: &str,
        port: u16,
        folder: TempDir,
        variables: impl IntoIterator<Item = (String, String)>,
    ) -> Broker {
        let file = folder.path().join("broker.conf");
        fs::write(&file, settings).unwrap();
        // Debian installs both outside an ordinary user's PATH.
        let mut command = Command::new(program);
        command.env(
            "PATH",
            std::env::var("PATH").unwrap_or_default() + ":/usr/sbin",
        );
        command
            .envs(variables)
            .arg("-c")
            .arg(file)
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        let process = Process::spawn(&mut command);
        wait_for_port(port);
        Broker {
            port,
            process,
            command,
            folder,
        }
    }

    pub fn url(&self) -> String {
        format!("mqtt://127.0.0.1:{}", self.port)
    }

    pub fn lose_saved_queues(&self) {
        let file = self.folder.path().join("mosquitto.db");
        if file.exists() {
            fs::remove_file(file).unwrap();
        }
    }

    pub fn start_again(&mut self) {
        self.process = Process::spawn(&mut self.command);
        wait_for_port(self.port);
    }
}
