//! Keeps the engine's imports pointing one way, and its parts from naming the `Engine`.

use std::path::{Path, PathBuf};

use regex::Regex;

fn files(path: &Path) -> Vec<PathBuf> {
    if !path.is_dir() {
        return vec![path.with_extension("rs")];
    }
    let entries = path.read_dir().unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| files(&path)).collect()
}

/// The names that a file takes from the engine's root, by `crate::engine::` or by enough `super::`.
fn imported(code: &str, depth: usize) -> Vec<String> {
    let root = format!(r"(?:crate::engine::|(?:^|[^:])(?:super::){{{depth}}})(\{{|\w+)");
    let root = Regex::new(&root).unwrap();
    root.captures_iter(code)
        .map(|found| found[1].to_owned())
        .collect()
}

#[test]
fn imports_point_one_way_and_no_part_names_the_engine() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/engine");
    let declaration = Regex::new(r"(?m)^(?:pub )?mod (\w+);").unwrap();
    let declared = declaration.captures_iter(include_str!("mod.rs"));
    let mut order: Vec<String> = declared.map(|found| found[1].to_owned()).collect();
    order.retain(|module| module != "imports");
    let pipeline = order
        .iter()
        .position(|module| module == "pipeline")
        .unwrap();
    let (engine, mut checked) = (Regex::new(r"\bEngine\b").unwrap(), 0);

    for (rank, module) in order.iter().enumerate() {
        for path in files(&folder.join(module)) {
            let relative = path.strip_prefix(&folder).unwrap();
            if relative
                .iter()
                .any(|part| part == "tests" || part == "tests.rs")
            {
                continue;
            }
            let text = std::fs::read_to_string(&path).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            let depth = relative.iter().count() - usize::from(path.ends_with("mod.rs"));
            for name in imported(code, depth) {
                let is_earlier = order[..=rank].contains(&name);
                assert!(
                    is_earlier,
                    "{relative:?} imports `{name}`, which is no module above `{module}` in mod.rs"
                );
                checked += 1;
            }
            assert!(
                rank >= pipeline || !engine.is_match(code),
                "{relative:?} names the Engine"
            );
        }
    }
    assert!(checked > 100, "only {checked} imports were found");
}
