//! The console's files, which are part of the binary.

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::response::Html;
use axum::routing::get;

pub const PAGE: Html<&str> = Html(include_str!("../../../console/index.html"));
pub const FILES: &str = "/console/";

macro_rules! embedded {
    ($($name:literal),* $(,)?) => { [$(($name, include_str!(concat!("../../../console/", $name)))),*] };
}

pub fn router<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let files = embedded![
        "icon.svg",
        "styles/base.css",
        "styles/charts.css",
        "styles/map.css",
        "styles/pages.css",
        "styles/parts.css",
        "src/api.js",
        "src/dom.js",
        "src/format.js",
        "src/main.js",
        "src/time.js",
        "src/charts/bands.js",
        "src/charts/plot.js",
        "src/charts/rate.js",
        "src/charts/ticks.js",
        "src/charts/time-chart.js",
        "src/map/geometry.js",
        "src/map/gestures.js",
        "src/map/live.js",
        "src/map/map.js",
        "src/map/painter.js",
        "src/map/scene.js",
        "src/map/tiles.js",
        "src/map/view.js",
        "src/pages/alarms.js",
        "src/pages/boards.js",
        "src/pages/deliveries.js",
        "src/pages/device.js",
        "src/pages/devices.js",
        "src/pages/intervals.js",
        "src/pages/log.js",
        "src/pages/map.js",
        "src/pages/overview.js",
        "src/pages/playground.js",
        "src/pages/rules.js",
        "src/pages/setup.js",
        "src/pages/sign-in.js",
        "src/pages/wall.js",
        "src/parts/advice.js",
        "src/parts/alarm-actions.js",
        "src/parts/alarm-list.js",
        "src/parts/backtest.js",
        "src/parts/board.js",
        "src/parts/common.js",
        "src/parts/device-table.js",
        "src/parts/dialog.js",
        "src/parts/editor.js",
        "src/parts/explanation.js",
        "src/parts/history.js",
        "src/parts/icons.js",
        "src/parts/intervals.js",
        "src/parts/metadata.js",
        "src/parts/picker.js",
        "src/parts/range.js",
        "src/parts/sentences.js",
        "src/parts/states.js",
        "src/parts/webhook-draft.js",
        "src/parts/webhooks.js",
        "src/parts/why.js",
    ];
    files.into_iter().fold(
        Router::new().route("/", get(PAGE)),
        |router, (name, text)| {
            let kind = match name.rsplit('.').next() {
                Some("css") => "text/css; charset=utf-8",
                Some("svg") => "image/svg+xml",
                _ => "text/javascript; charset=utf-8",
            };
            router.route(
                &format!("{FILES}{name}"),
                get(([(CONTENT_TYPE, kind)], text)),
            )
        },
    )
}
