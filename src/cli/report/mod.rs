//! `--report`: one HTML page that can go to a colleague, with the verdict first.

mod noise;
mod page;
mod plot;
mod speed;

pub use noise::{survey_figures, survey_page};
pub use speed::{Tested, speed_figures, speed_page};
