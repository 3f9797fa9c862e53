//! Boards through a reload and a restart.

use super::stage;

const SOURCE: &str = "[[source]]\nname = 'cold'\ntopic = 'cold/{device}'\n";

fn board(name: &str) -> String {
    format!("[[board]]\nname = '{name}'\neach = 'cold'\nlines = ['{{{{message.t}}}}']\n")
}

#[test]
#[ignore = "needs Mosquitto"]
fn an_unchanged_board_is_not_sent_again_and_a_removed_one_is_cleared() {
    let (kept, second, third) = (board("kept"), board("second"), board("third"));
    let (_broker, mut daemon, client) = stage(&format!("{SOURCE}{kept}{second}{third}"));
    client.publish("cold/a", r#"{"t": 4}"#);
    client.wait_for("telerule/board/", 3);
    daemon.reload(&format!("{SOURCE}{second}{kept}"));
    assert_eq!(client.wait_for("telerule/board/third/a", 2)[1].1, "");

    daemon.wait_for_metric("telerule_outbox_events", 0.0);
    assert!(daemon.process().terminate());
    daemon.write(
        "rules.toml",
        &format!("{SOURCE}{kept}[[board]]\nname = 'sign'\nlines = ['HELLO']"),
    );
    daemon.spawn().wait_ready();
    assert_eq!(client.wait_for("telerule/board/second/a", 2)[1].1, "");
    assert!(
        client.wait_for("telerule/board/sign", 1)[0]
            .1
            .contains("HELLO")
    );
    client.publish("cold/a", r#"{"t": 5}"#);
    assert!(
        client.wait_for("telerule/board/kept/a", 2)[1]
            .1
            .starts_with(r#"{"text":["5 "#)
    );
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_held_frame_and_the_clock_need_no_message() {
    let clock = "[[board]]\nname = 'clock'\nlines = ['{{= FORMATDATE(NOW(), \"ss\") }}']";
    let (_broker, _daemon, client) =
        stage(&format!("{SOURCE}{}every = '1s'\n{clock}", board("paced")));
    (1..=2).for_each(|t| client.publish("cold/a", format!(r#"{{"t": {t}}}"#)));
    assert!(
        client.wait_for("telerule/board/paced/a", 2)[1]
            .1
            .starts_with(r#"{"text":["2 "#)
    );
    client.wait_for("telerule/board/clock", 3);
}
