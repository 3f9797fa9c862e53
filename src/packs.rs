//! The rule packs of `rules/`, built into the binary for `init` and `demo`.

pub struct Pack {
    pub name: &'static str,
    /// Each file's name and text.
    pub files: &'static [(&'static str, &'static str)],
}

macro_rules! pack {
    ($name:literal: $($file:literal),+) => {
        Pack { name: $name, files: &[$(($file, include_str!(concat!("../rules/", $name, "/", $file)))),+] }
    };
}

pub const FLEET: Pack = pack!("fleet": "rules.toml", "trips.toml", "tests.toml");
pub const ALL: [Pack; 4] = [
    FLEET,
    pack!("cold-chain": "rules.toml", "tests.toml"),
    pack!("home": "rules.toml", "tests.toml"),
    pack!("plant": "rules.toml", "tests.toml"),
];

impl Pack {
    /// For [`crate::config::load_files`].
    pub fn toml_files(&self) -> Vec<crate::config::File> {
        let file = |(name, text): &(&str, &str)| crate::config::File {
            path: [self.name, name].iter().collect(),
            text: (*text).into(),
        };
        self.files
            .iter()
            .filter(|(name, _)| name.ends_with(".toml"))
            .map(file)
            .collect()
    }
}
