//! Split-flap boards: template lines to tiles, and what an editor of such templates needs.
//!
//! ```
//! use telerule::board::{Size, Template};
//!
//! let lines = ["{center}{{van.name}}", r#"{{= IF(van.speed > 90, COLOR("red"), "") }}{{fill_space}}{{van.speed}}"#];
//! let template = Template::new(lines, Size::NOTE);
//! let frame = template.render(&serde_json::json!({"van": {"name": "Van 7", "speed": 104}}));
//! assert_eq!(frame.text[..2], ["     Van 7     ", "{63}           104"]);
//! assert_eq!(frame.codes[1][0], 63);
//! ```

pub(crate) mod ansi;
mod cell;
mod editor;
mod filter;
mod layout;
mod line;
mod size;
mod template;

pub use editor::{
    FormulaSpan, Issue, Signature, evaluate, find_formulas, function_signatures, list_builtins,
    render_expressions, validate_expression,
};
pub use layout::Align;
pub use size::{Size, SizeError};
pub use template::{Frame, Template};
