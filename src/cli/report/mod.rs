//! `--report`: one HTML page that can go to a colleague, with the verdict first.

mod figures;
mod noise;
mod page;
mod plot;
mod speed;

pub use figures::{HeatMap, bits_heat_map, capacity_parts, heat_maps, noise_heat_map};
pub use noise::{survey_figures, survey_page};
pub use page::command;
pub use speed::{Tested, speed_figures, speed_page};
