//! A configuration in a folder of its own, for the commands that need no broker.

use serde_json::Value;
use tempfile::TempDir;

use super::{Ran, run};

pub struct Project(TempDir);

impl Project {
    pub fn new(rules: &str) -> Project {
        let project = Project(tempfile::tempdir().unwrap());
        project.write("rules.toml", rules);
        project
    }

    /// Gives the file's path.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        let path = self.0.path().join(name);
        std::fs::write(&path, content).unwrap();
        path.to_str().unwrap().into()
    }

    /// Runs a command on the folder.
    pub fn run(&self, command: &str, more: &[&str], input: &str) -> Ran {
        run(
            &[&[command, self.0.path().to_str().unwrap()], more].concat(),
            input,
        )
    }

    /// The lines of a replay, which must succeed and be the same with the JIT off.
    #[track_caller]
    pub fn replay(&self, more: &[&str], input: &str) -> Vec<Value> {
        let [on, off] =
            ["on", "off"].map(|jit| self.run("replay", &[more, &["--jit", jit]].concat(), input));
        assert_eq!(
            (on.code, on.stdout.lines().count()),
            (0, off.stdout.lines().count()),
            "{}",
            on.stderr
        );
        on.stdout
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }
}
