//! Any lines as a board's template: no panic, and the grid has the board's size.
#![no_main]

use telerule::board::{Size, Template, render_expressions};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let data = serde_json::from_str(include_str!("../message.json")).unwrap();
    let template = Template::new(text.split('\n'), Size::NOTE);
    drop((
        template.validate(Some(&["d"])),
        render_expressions(text, &data),
    ));
    assert_eq!(
        template
            .render(&data)
            .codes
            .iter()
            .map(Vec::len)
            .collect::<Vec<_>>(),
        [15; 3]
    );
});
