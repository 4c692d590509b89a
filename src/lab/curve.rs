//! One curve: checked options, and the walk along its points.

use super::MAX_DB;
use super::chain::{self, Bench};
use super::error::{LabError, within};
use super::options::{Axis, Options, Shard};
use super::point::{Point, Source, Subject};
use super::runner::{Job, Runner, stream};

/// More frames than a cluster runs in a year.
const MAX_FRAMES: u64 = 1_000_000_000_000_000;

/// The longest label or panel name, in characters.
const MAX_NAME: usize = 80;

/// A curve that is ready to run.
pub struct Curve {
    bench: Box<dyn Bench>,
    settings: Options,
    axis: Axis,
    points_db: Vec<f64>,
    seed: u64,
    frames: u64,
    frame_errors: u64,
    stop_below: f64,
}

impl Curve {
    pub(super) fn new(options: &Options) -> Result<Self, LabError> {
        let bench = chain::build(options)?;
        let mut settings = options.clone();
        settings.chain = Some(options.chain());
        let (axis, key, points) = match (settings.ebn0.take(), settings.snr.take()) {
            (Some(points), _) => (Axis::Ebn0, "ebn0", points),
            (_, Some(points)) => (Axis::Snr, "snr", points),
            _ => {
                let why = "or --snr must say where to measure, such as 1:0.5:3";
                return Err(LabError::invalid("ebn0", why));
            }
        };
        if axis == Axis::Ebn0 && bench.payload_per_carrier().is_none() {
            return Err(LabError::invalid(
                key,
                "has no meaning under loading; sweep --snr",
            ));
        }
        for (index, &db) in points.0.iter().enumerate() {
            within(key, db, -MAX_DB..=MAX_DB)?;
            if points.0[..index].contains(&db) {
                return Err(LabError::invalid(key, format!("names {db} twice")));
            }
        }
        check_report(options)?;
        let count = |key, value| within(key, value, 1..=MAX_FRAMES);
        let (frames, frame_errors) = match settings.frames.take() {
            Some(frames) => (count("frames", frames)?, MAX_FRAMES),
            None => (
                count(
                    "max_frames",
                    settings.max_frames.take().unwrap_or(bench.usual_frames()),
                )?,
                count("errors", settings.errors.take().unwrap_or(100))?,
            ),
        };
        Ok(Self {
            bench,
            axis,
            points_db: points.0,
            seed: settings.seed.take().unwrap_or(1),
            frames,
            frame_errors,
            stop_below: within(
                "stop_below",
                settings.stop_below.take().unwrap_or(0.0),
                0.0..=1.0,
            )?,
            settings,
        })
    }

    /// The curve's name.
    pub fn label(&self) -> String {
        self.settings
            .label
            .clone()
            .unwrap_or_else(|| self.bench.name())
    }

    /// The most points that [`run`](Self::run) gives.
    pub fn point_count(&self) -> usize {
        self.points_db.len()
    }

    /// Measures this shard's part of each point in turn.
    pub fn run(
        &self,
        runner: Runner,
        shard: Shard,
    ) -> impl Iterator<Item = Result<Point, LabError>> {
        let mut low_enough = false;
        self.points_db.iter().map_while(move |&db| {
            let point = (!low_enough).then(|| self.measure(db, &runner, shard))?;
            let fer = point.as_ref().ok().and_then(|point| point.figures().fer);
            // One shard sees too little to judge, and must leave the same points as the others.
            low_enough = shard == Shard::WHOLE && fer.is_some_and(|fer| fer < self.stop_below);
            Some(point)
        })
    }

    fn measure(&self, db: f64, runner: &Runner, shard: Shard) -> Result<Point, LabError> {
        let offset_db = self
            .bench
            .payload_per_carrier()
            .map(|bits| 10.0 * bits.log10());
        // Rounded, so that shards from machines with different `log10` still merge.
        let rounded = |db: f64| (db * 1e4).round() / 1e4;
        let (ebn0_db, snr_db) = match self.axis {
            Axis::Ebn0 => (Some(db), rounded(db + offset_db.unwrap_or_default())),
            Axis::Snr => (offset_db.map(|offset_db| rounded(db - offset_db)), db),
        };
        let job = Job {
            stream: stream(self.seed, "sweep", db),
            shard,
            batch_frames: self.bench.batch_frames(),
            frames: self.frames,
            frame_errors: self.frame_errors.div_ceil(shard.count),
            bit_errors: u64::MAX,
        };
        let outcome = self.bench.measure(snr_db, job, runner)?;
        Ok(Point {
            subject: Subject {
                label: self.label(),
                chain: self.settings.chain(),
                description: self.bench.description(),
                axis: self.axis,
                ebn0_db,
                snr_db,
                margin_db: outcome.margin_db,
                settings: self.settings.clone(),
            },
            tally: outcome.tally,
            sources: vec![Source {
                seed: self.seed,
                shard,
            }],
        })
    }
}

fn check_report(options: &Options) -> Result<(), LabError> {
    for (key, name) in [("label", &options.label), ("panel", &options.panel)] {
        if name
            .as_ref()
            .is_some_and(|name| name.chars().count() > MAX_NAME)
        {
            return Err(LabError::invalid(
                key,
                format!("takes up to {MAX_NAME} characters"),
            ));
        }
    }
    let metrics = options.metrics();
    if metrics.is_empty() || (1..metrics.len()).any(|i| metrics[..i].contains(&metrics[i])) {
        return Err(LabError::invalid(
            "plot",
            "takes one or more different quantities",
        ));
    }
    for &rate in options.crossings.iter().flat_map(|rates| &rates.0) {
        within("crossings", rate, 1e-15..=1.0)?;
    }
    Ok(())
}
