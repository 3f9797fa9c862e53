//! systemd's notify protocol. Without `NOTIFY_SOCKET` all of this does nothing.

use sd_notify::NotifyState;
use tracing::warn;

use super::health::Health;
use super::runner::EngineHandle;

fn notify(states: &[NotifyState]) {
    if let Err(error) = sd_notify::notify(states) {
        warn!("cannot notify systemd: {error}");
    }
}

pub fn ready() {
    notify(&[NotifyState::Ready]);
}

/// [`ready`] must follow, whether or not the reload succeeds.
pub fn reloading() {
    notify(
        &[NotifyState::Reloading]
            .into_iter()
            .chain(NotifyState::monotonic_usec_now())
            .collect::<Vec<_>>(),
    );
}

pub fn stopping() {
    notify(&[NotifyState::Stopping]);
}

pub async fn report_status(health: Health) {
    let mut reports = health.watch();
    loop {
        let status = reports.borrow_and_update().to_string();
        notify(&[NotifyState::Status(&status)]);
        if reports.changed().await.is_err() {
            return;
        }
    }
}

/// Each ping has been through the engine thread, so they stop if it hangs. A restart would not mend a broker or a disk.
pub async fn feed_watchdog(engine: EngineHandle) {
    let Some(limit) = sd_notify::watchdog_enabled() else {
        return;
    };
    while engine.ask(|_| ()).await.is_some() {
        notify(&[NotifyState::Watchdog]);
        tokio::time::sleep(limit / 3).await;
    }
}
