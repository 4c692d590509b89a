//! Adds up the results of shards, or of runs with different seeds.

use std::path::Path;

use super::LabError;
use super::point::{Point, Source};
use crate::settings::{SettingsError, read_text};

/// Some 60,000 points.
const MAX_FILE_BYTES: u64 = 64 << 20;

/// Results gathered from files of `sim --json`, curve by curve.
#[derive(Debug, Default)]
pub struct Merge {
    curves: Vec<Vec<Point>>,
}

impl Merge {
    /// The version of the JSON that it reads.
    pub const VERSION: u64 = 1;

    /// Adds every point in a file. Frames that were counted already are refused.
    pub fn add_file(&mut self, path: &Path) -> Result<(), LabError> {
        let (text, origin) = (read_text(path, MAX_FILE_BYTES)?, path.to_string_lossy());
        if text.trim().is_empty() {
            let why = "the file is empty; run its job again, or leave it out";
            return Err(SettingsError::at(&origin, None, why).into());
        }
        for (index, line) in text.lines().enumerate() {
            if !line.trim().is_empty() {
                parse(line)
                    .and_then(|point| self.add(point))
                    .map_err(|why| SettingsError::at(&origin, Some(index + 1), why))?;
            }
        }
        Ok(())
    }

    fn add(&mut self, point: Point) -> Result<(), String> {
        let Some(curve) = self
            .curves
            .iter_mut()
            .find(|curve| curve[0].shares_curve(&point))
        else {
            self.curves.push(vec![point]);
            return Ok(());
        };
        let Some(sum) = curve.iter_mut().find(|sum| sum.subject == point.subject) else {
            curve.push(point);
            return Ok(());
        };
        let counted = |new: &&Source| {
            let same_frames = |old: &Source| old.seed == new.seed && old.shard.overlaps(new.shard);
            sum.sources.iter().any(same_frames)
        };
        if let Some(twice) = point.sources.iter().find(counted) {
            return Err(format!(
                "frames of shard {} with seed {} are counted already; merge each shard once, \
                 and give further runs another --seed",
                String::from(twice.shard),
                twice.seed
            ));
        }
        sum.tally += point.tally;
        sum.sources.extend(point.sources);
        Ok(())
    }

    /// How many points lack some shard of a run that they have others of.
    pub fn incomplete_points(&self) -> usize {
        let incomplete = |point: &&Point| {
            let mut shares = std::collections::HashMap::new();
            for source in &point.sources {
                *shares.entry(source.seed).or_insert(0.0) += 1.0 / source.shard.count as f64;
            }
            shares.values().any(|&share| share < 1.0 - 1e-6)
        };
        self.curves.iter().flatten().filter(incomplete).count()
    }

    /// The points, curve by curve and in rising order along each.
    pub fn into_points(mut self) -> Vec<Point> {
        for curve in &mut self.curves {
            curve.sort_by(|a, b| a.swept_db().total_cmp(&b.swept_db()));
        }
        self.curves.concat()
    }
}

fn parse(line: &str) -> Result<Point, String> {
    let foreign = |error| format!("this is not a result of `sim --json` ({error})");
    let value: serde_json::Value = serde_json::from_str(line).map_err(foreign)?;
    if let Some(version) = value
        .get("version")
        .filter(|&version| version != Merge::VERSION)
    {
        return Err(format!(
            "the result is version {version}, and this polarline reads version {}",
            Merge::VERSION
        ));
    }
    let point: Point = serde_json::from_value(value).map_err(foreign)?;
    let tally = &point.tally;
    let sound = tally.frame_errors <= tally.frames
        && tally.bit_errors <= tally.bits
        && point.swept_db().abs() <= super::MAX_DB
        && [tally.sent_bps, tally.delivered_bps]
            .iter()
            .all(|sum| (0.0..1e30).contains(sum))
        && !point.sources.is_empty();
    sound
        .then_some(point)
        .ok_or_else(|| "the counts are impossible; the file is damaged".into())
}
