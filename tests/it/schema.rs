//! `telerule schema`, read by a real validator.

use serde_json::Value;

use crate::support::run;

/// Gives the validator's complaint about a file's text, if it has one.
fn validator() -> impl Fn(&str) -> Option<String> {
    let schema: Value = serde_json::from_str(&run(&["schema"], "").stdout).unwrap();
    let (mut schemas, mut compiler) = (boon::Schemas::new(), boon::Compiler::new());
    compiler.add_resource("telerule.json", schema).unwrap();
    let root = compiler.compile("telerule.json", &mut schemas).unwrap();
    move |text| {
        let file: Value = toml::from_str(text).unwrap();
        let fault = schemas.validate(&file, root).err();
        fault.map(|fault| format!("{fault:#}"))
    }
}

#[test]
fn the_schema_takes_every_pack_recipe_and_example() {
    let root = env!("CARGO_MANIFEST_DIR");
    let read = |pattern: &str| {
        let paths = glob::glob(&format!("{root}/{pattern}")).unwrap().flatten();
        paths.map(|path| (path.clone(), std::fs::read_to_string(path).unwrap()))
    };
    let mut files = Vec::new();
    for pattern in ["rules/*/*.toml", "docs/recipes/*.toml", "deploy/**/*.toml"] {
        files.extend(read(pattern));
    }
    for (path, page) in read("docs/**/*.md") {
        let examples = crate::manual::blocks(&page).filter(|(label, _)| label.starts_with("toml"));
        files.extend(examples.map(|(_, text)| (path.clone(), text.to_owned())));
    }
    assert!(files.len() > 50, "only {} files were found", files.len());
    let fault_in = validator();
    let faults = files
        .iter()
        .filter_map(|(path, text)| Some(format!("{}: {}", path.display(), fault_in(text)?)));
    assert_eq!(Vec::from_iter(faults).join("\n"), "");
}

#[test]
fn the_schema_refuses_what_loading_refuses() {
    let fault_in = validator();
    for (text, named) in [
        ("[[rule]]\nname = 'a'\nwehn = 'x'", "wehn"),
        ("[[rule]]\nwhen = 'x'", "name"),
        ("[[rule]]\nname = 'a'\nemit = 'often'", "emit"),
        ("[[rule]]\nname = 'a'\nfor = 'soon'", "for"),
        ("[[source]]\nname = 'a'\ntopic = 7", "topic"),
        (
            "[[calculator]]\nselectors = [{ type = 'datetime', expression = 'x' }]",
            "expression",
        ),
    ] {
        let fault = fault_in(text).unwrap_or_else(|| panic!("the schema takes {text}"));
        assert!(fault.contains(named), "{fault}");
    }
}
