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
        "styles/parts.css",
        "styles/pages.css",
        "src/main.js",
        "src/api.js",
        "src/dom.js",
        "src/format.js",
        "src/parts/board.js",
        "src/parts/chart.js",
        "src/parts/common.js",
        "src/parts/editor.js",
        "src/parts/explanation.js",
        "src/parts/intervals.js",
        "src/parts/metadata.js",
        "src/parts/picker.js",
        "src/parts/track.js",
        "src/pages/boards.js",
        "src/pages/deliveries.js",
        "src/pages/device.js",
        "src/pages/devices.js",
        "src/pages/overview.js",
        "src/pages/playground.js",
        "src/pages/rules.js",
        "src/pages/sign-in.js",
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
