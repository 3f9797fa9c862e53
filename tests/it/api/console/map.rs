//! The map, and the tiles under it.

use serde_json::json;

use super::{MARKUP, Stage, assert_sound, url};
use crate::support::{Browser, Endpoint, Reply, wait_until};

const CANVAS: &str = ".map canvas[tabindex]";
const MIDDLE: [f64; 2] = [0.5, 0.5];
const TILE: &str = "<svg xmlns='http://www.w3.org/2000/svg' width='256' height='256'><path d='M0 0h256v256H0z'/></svg>";

fn fleet(more: &str) -> Stage {
    let stage = Stage::new(&format!(
        "[[rule]]\nname = 'inside'\nwhen = \"geofence('name') == 'nowhere'\"\n[[geofence]]\nname = {}\ntype = 'circle'\n\
         center = {{ lat = 54.7, lon = 25.3 }}\nradius = 1\n[metadata.bus]\nname = {0}\n{more}",
        json!(MARKUP)
    ));
    let at = |speed: u32, latitude: f64| json!({"speed": speed, "position": {"latitude": latitude, "longitude": 25.3}});
    stage.publish([("van", at(100, 54.6)), ("bus", at(0, 54.8))]);
    stage
}

/// The red, green, blue and opacity of the pixel in the middle of a canvas.
fn middle_of(browser: &mut Browser, canvas: &str) -> serde_json::Value {
    browser.with(
        canvas,
        "",
        "[...it.getContext('2d').getImageData(it.width / 2, it.height / 2, 1, 1).data]",
    )
}

#[test]
#[ignore = "needs Chromium"]
fn a_device_is_found_on_the_map_in_the_colour_of_its_alarm() {
    let stage = fleet("");
    let mut browser = Browser::open(&url(&stage, "map"));
    browser.see(".found li", MARKUP);
    assert_sound(&mut browser);
    browser.type_in(".finder input", "VAN");
    browser.see(".found li:only-child", "van");
    browser.press("Enter");
    browser.see(".chosen h2", "van");
    let warning = json!([0xc2, 0x8b, 0, 255]);
    wait_until("its dot in the middle", || {
        middle_of(&mut browser, CANVAS) == warning
    });
    browser.see(".ruler", "500 m");

    browser.click(".chosen button", "All devices");
    browser.drag(CANVAS, MIDDLE, [0.75, 0.5]);
    wait_until("the map to move", || {
        middle_of(&mut browser, CANVAS) != warning
    });
    browser.drag(CANVAS, [0.75, 0.5], [0.75, 0.5]);
    browser.see(".chosen:not([hidden]) h2", "van");
    browser.with(CANVAS, "", "it.focus()");
    browser.press("-");
    browser.see(".ruler", "1 km");

    browser.load(&url(&stage, "setup"));
    browser.click("td a", MARKUP);
    browser.see(".ruler", "200 m");
    assert_eq!(browser.errors, [""; 0]);
    let own = url(&stage, "").replace("#/", "");
    assert_eq!(
        browser.requested.iter().find(|it| !it.starts_with(&own)),
        None
    );
}

#[test]
#[ignore = "needs Chromium"]
fn tiles_come_from_their_server_and_the_browser_refuses_any_other() {
    let [tiles, other] =
        [(); 2].map(|()| Endpoint::answering(|_| Reply::Typed("image/svg+xml", TILE)));
    let stage = fleet(&format!(
        "[http]\ntiles = '{}/{{z}}/{{x}}/{{y}}.svg'\ntiles_credit = {}",
        tiles.url,
        json!(MARKUP)
    ));
    let mut browser = Browser::open(&url(&stage, "map?device=van"));
    browser.see(".credit", MARKUP);
    // The tile of 54.6° north and 25.3° east at zoom 14.
    wait_until("the device's tile", || {
        tiles
            .wait_for(1)
            .iter()
            .any(|it| it.path == "/14/9343/5213.svg")
    });
    // A canvas that a picture from elsewhere has been drawn on can no longer be read.
    let is_drawn = "(() => { try { it.toDataURL(); return false } catch { return true } })()";
    wait_until("it to be drawn", || {
        browser.with(".map .base", "", is_drawn) == true
    });
    assert_sound(&mut browser);
    assert_eq!(browser.errors, [""; 0]);

    let load = "url => new Promise(done => Object.assign(new Image(), {onload: () => done(true), onerror: () => done(false), src: url}))";
    for (server, is_let_in) in [(&tiles, true), (&other, false)] {
        assert_eq!(
            browser.evaluate(&format!("({load})('{}/0/0/0.svg')", server.url)),
            is_let_in
        );
    }
    assert_eq!(other.wait_for(0).len(), 0);
}
