//! Certificates as people make them with OpenSSL.

use std::path::Path;
use std::process::Command;

use super::COUNTING;
use crate::support::{Broker, Daemon, Project, free_port, scratch};

/// `self` is self-signed. `old` is X.509 version 1, and `unnamed` has only a Common Name; `self` has signed both.
fn make_certificates(folder: &Path) {
    let script = "set -e
        key='-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes'
        openssl req -x509 $key -subj /CN=self -keyout self.key -out self.pem
        echo basicConstraints=CA:FALSE >extension
        openssl req $key -subj /CN=127.0.0.1 -keyout unnamed.key -out request
        openssl x509 -req -in request -CA self.pem -CAkey self.key -set_serial 1 -extfile extension -out unnamed.pem
        openssl x509 -req -in request -CA self.pem -CAkey self.key -set_serial 2 -out old.pem
        cp unnamed.key old.key
        chmod 644 *";
    let made = Command::new("sh")
        .args(["-c", script])
        .current_dir(folder)
        .output()
        .unwrap();
    assert!(made.status.success(), "{made:?}");
}

#[test]
#[ignore = "needs Mosquitto, and OpenSSL before 3.2 to make a version 1 certificate"]
fn a_certificate_that_cannot_work_is_explained_and_one_that_is_its_own_authority_is_trusted() {
    let folder = scratch();
    make_certificates(folder.path());
    let at = folder.path().display();
    for (served, trusted, logged) in [
        ("self", "self", "subscribed to fleet/+"),
        ("self", "unnamed", "name that very certificate in `ca`"),
        ("old", "self", "X.509 version 1"),
        (
            "unnamed",
            "self",
            "its subjectAltName does not name this host",
        ),
    ] {
        let port = free_port();
        let _broker = Broker::mosquitto(&format!(
            "listener {port} 127.0.0.1\nallow_anonymous true\ncertfile {at}/{served}.pem\nkeyfile {at}/{served}.key"
        ));
        let mut daemon = Daemon::new(&format!(
            "[mqtt]\nurl = 'ssl://127.0.0.1:{port}'\nca = '{at}/{trusted}.pem'\n{COUNTING}"
        ));
        daemon.spawn().wait_for_log(logged);
    }
    for (cert, key, fault) in [
        ("old", "old", "X.509 version 1"),
        ("unnamed", "self", "is not the key of `cert`"),
    ] {
        let rules = format!(
            "[mqtt]\nurl = 'mqtts://127.0.0.1'\ncert = '{at}/{cert}.pem'\nkey = '{at}/{key}.key'\n{COUNTING}"
        );
        let checked = Project::new(&rules).run("check", &[], "");
        assert!(
            checked.code == 1 && checked.stderr.contains(fault),
            "{}",
            checked.stderr
        );
    }
}
