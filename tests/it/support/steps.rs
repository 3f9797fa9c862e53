//! Configurations that carry their own `[[test]]`.

use super::Project;

/// One source, `s`, on `d/{device}`. Keys that follow belong to it.
pub const SOURCE: &str = "[[source]]\nname = 's'\ntopic = 'd/{device}'\n";

/// Runs steps, which send to `d/a` unless they name a topic, with the JIT on and off. `rules` follow [`SOURCE`].
#[track_caller]
pub fn passes(rules: &str, steps: &str) {
    let project = Project::new(&format!(
        "{SOURCE}{rules}\n[[test]]\nname = 't'\ntopic = 'd/a'\nsteps = [{steps}]"
    ));
    for jit in ["on", "off"] {
        let ran = project.run("test", &["--jit", jit], "");
        assert_eq!(
            ran.code, 0,
            "with the JIT {jit}:\n{}{}",
            ran.stdout, ran.stderr
        );
    }
}

/// `check` must fail, and say all of `words`.
#[track_caller]
pub fn is_refused(rules: &str, words: &[&str]) {
    let ran = Project::new(&format!("{SOURCE}{rules}")).run("check", &[], "");
    assert!(
        ran.code == 1
            && words
                .iter()
                .chain(&["rules.toml:"])
                .all(|word| ran.stderr.contains(word)),
        "{rules}\n{}",
        ran.stderr
    );
}
