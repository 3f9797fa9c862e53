//! The manual's examples run, and its links lead somewhere.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::Project;

fn pages() -> Vec<(PathBuf, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let docs = glob::glob(&format!("{}/docs/**/*.md", root.display()))
        .unwrap()
        .flatten();
    docs.chain([root.join("README.md")])
        .map(|path| (path.clone(), std::fs::read_to_string(path).unwrap()))
        .collect()
}

/// Each fenced block's label and text.
pub fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```")
        .skip(1)
        .step_by(2)
        .filter_map(|block| block.split_once('\n'))
}

#[test]
fn every_configuration_loads_and_passes_its_tests() {
    let mut count = 0;
    for (path, page) in pages() {
        for (_, text) in blocks(&page).filter(|(label, _)| *label == "toml") {
            let ran = Project::new(text).run(
                if text.contains("[[test]]") {
                    "test"
                } else {
                    "check"
                },
                &[],
                "",
            );
            assert_eq!(
                ran.code,
                0,
                "{}: {}{}",
                path.display(),
                ran.stdout,
                ran.stderr
            );
            count += 1;
        }
    }
    assert!(count >= 10, "only {count} examples were found");
}

#[test]
fn every_recipe_is_listed_and_passes_its_tests() {
    let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs");
    let listing = std::fs::read_to_string(docs.join("recipes.md")).unwrap();
    let mut count = 0;
    for entry in std::fs::read_dir(docs.join("recipes")).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_name().unwrap().to_str().unwrap();
        assert!(
            listing.contains(&format!("(recipes/{name})")),
            "{name} is not listed"
        );
        let text = std::fs::read_to_string(&path).unwrap();
        assert!(text.contains("[[test]]"), "{name} has no test");
        let ran = Project::new(&text).run("test", &[], "");
        assert_eq!(ran.code, 0, "{name}: {}{}", ran.stdout, ran.stderr);
        count += 1;
    }
    assert!(count >= 25, "only {count} recipes were found");
}

/// A `console` block is commands after `$ `, each with what it prints. `rules.toml` is the configuration above it.
#[test]
fn every_session_prints_what_it_shows() {
    let (mut count, binaries) = (
        0,
        Path::new(env!("CARGO_BIN_EXE_telerule")).parent().unwrap(),
    );
    for (path, page) in pages() {
        let folder = tempfile::tempdir().unwrap();
        for (label, text) in blocks(&page) {
            if label == "toml" {
                std::fs::write(folder.path().join("rules.toml"), text).unwrap();
            }
            for step in format!("\n{text}")
                .split("\n$ ")
                .skip(1)
                .filter(|_| label == "console")
            {
                let step = step.replace("\\\n", "");
                let (command, shown) = step.split_once('\n').unwrap_or((&step, ""));
                let mut shell = Command::new("/bin/sh");
                shell
                    .args(["-c", &format!("exec 2>&1; {command}")])
                    .current_dir(&folder)
                    .env("PATH", binaries);
                let printed = String::from_utf8(shell.output().unwrap().stdout).unwrap();
                assert_eq!(
                    printed.trim_end(),
                    shown.trim_end(),
                    "{}: {command}",
                    path.display()
                );
                count += 1;
            }
        }
    }
    assert!(count >= 4, "only {count} commands were found");
}

#[test]
fn every_link_within_the_project_leads_to_a_file() {
    let link = regex::Regex::new(r"\]\(([\w./-]+)(?:#[\w-]*)?\)").unwrap();
    for (path, page) in pages() {
        for target in link.captures_iter(&page).map(|found| found[1].to_owned()) {
            assert!(
                path.with_file_name(&target).exists(),
                "{} links to {target}",
                path.display()
            );
        }
    }
}
