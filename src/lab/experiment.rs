//! Experiments: files of curves that belong together, and the built-in ones.

use std::path::Path;

use serde::Deserialize;

use super::{Curve, LabError, Options, Study};
use crate::line::Line;
use crate::settings::{self, Parsed, printable};

/// Pairs each name with the text of its file.
macro_rules! built_in {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../configs/experiments/", $name, ".toml")))),*]
    };
}

const BUILT_IN: &[(&str, &str)] = built_in![
    "wang-6",
    "wang-7",
    "wang-8",
    "wang-9",
    "papilaya-table-1",
    "papilaya-3",
    "papilaya-4",
    "papilaya-5",
    "papilaya-6",
    "papilaya-7",
    "papilaya-8",
    "guerrini-3",
    "guerrini-4",
    "guerrini-5",
    "kong-4",
    "kong-6",
    "g3",
    "polar-reference",
];

/// Enough for any figure, and few enough to check and plot at once.
const MAX_CURVES: usize = 256;

#[derive(Debug, Clone, Deserialize)]
struct File {
    #[serde(default)]
    title: String,
    #[serde(default)]
    source: String,
    #[serde(default)]
    claims: Vec<String>,
    #[serde(default)]
    every_line: bool,
    #[serde(default)]
    sweep: Options,
    #[serde(default)]
    full: Options,
    #[serde(default)]
    curve: Vec<Options>,
}

/// Curves that belong together, with what their source says of them.
#[derive(Debug, Clone)]
pub struct Experiment(Parsed<File>);

impl Experiment {
    /// The names of the built-in experiments.
    pub fn names() -> impl Iterator<Item = &'static str> {
        BUILT_IN.iter().map(|(name, _)| *name)
    }

    /// Loads a built-in experiment by its name, or else a file.
    pub fn load(name_or_path: &str) -> Result<Self, LabError> {
        let mut parsed = settings::load::<File>("experiment", name_or_path, BUILT_IN)
            .map_err(|error| Study::explain(name_or_path, error))?;
        // Files that lie beside the experiment's are found there, so they can be moved together.
        let folder = Path::new(name_or_path).parent().unwrap_or(Path::new(""));
        let file = &mut parsed.value;
        for options in file
            .curve
            .iter_mut()
            .chain([&mut file.sweep, &mut file.full])
        {
            let names = [
                &mut options.line,
                &mut options.profile,
                &mut options.patterns,
            ];
            for name in names.into_iter().flatten() {
                let beside = folder.join(&name);
                if beside.is_file() {
                    *name = beside.to_string_lossy().into_owned();
                }
            }
        }
        Ok(Self(parsed))
    }

    /// An experiment of one curve, about which the flags say everything.
    pub fn blank() -> Result<Self, LabError> {
        Ok(Self(settings::parse("", "polarline sim")?))
    }

    /// What the experiment shows, or else its name.
    pub fn title(&self) -> String {
        match self.0.value.title.as_str() {
            "" => printable(self.0.origin()),
            title => printable(title),
        }
    }

    /// The paper and figure that it follows, if any.
    pub fn source(&self) -> String {
        printable(&self.0.value.source)
    }

    /// What the source says, to hold the results against.
    pub fn claims(&self) -> impl Iterator<Item = String> {
        self.0.value.claims.iter().map(|claim| printable(claim))
    }

    /// Checks and builds every curve. Each takes `[sweep]`, then its own keys, then `[full]` if
    /// `full` is set, then `flags`.
    pub fn curves(&self, full: bool, flags: &Options) -> Result<Vec<Curve>, LabError> {
        let file = &self.0.value;
        let own = self.own_options();
        if own.len() > MAX_CURVES {
            let why = format!("makes {} curves, and the limit is {MAX_CURVES}", own.len());
            return Err(self.0.invalid("curve", why).into());
        }
        let nothing = Options::default();
        let deeper = if full { &file.full } else { &nothing };
        let mut resolved = Vec::new();
        for (index, own) in &own {
            let layers = [
                (Some("sweep".to_owned()), &file.sweep),
                (Some(format!("curve[{index}]")), own),
                (Some("full".to_owned()), deeper),
                (None, flags),
            ];
            let mut options = Options::default();
            for layer in &layers {
                let blame = |error| self.locate(error, std::slice::from_ref(layer));
                options = options.overlaid(layer.1).map_err(blame)?;
            }
            resolved.push((options, layers));
        }
        // An option that several curves share need only matter to one of them.
        let idle: Vec<_> = resolved.iter().map(|(options, _)| options.idle()).collect();
        let matters = |key: &str| {
            resolved.iter().zip(&idle).any(|((options, _), idle)| {
                options.entries().contains_key(key) && idle.iter().all(|(other, _)| *other != key)
            })
        };
        let build = |((options, layers), idle): (&(Options, [Layer; 4]), &Vec<_>)| {
            let blame = |error| self.locate(error, layers);
            let is_own = |key: &str| layers[1].1.entries().contains_key(key);
            let pointless = |&&(key, _): &&(&'static str, &str)| is_own(key) || !matters(key);
            if let Some((key, needs)) = idle.iter().find(pointless) {
                return Err(blame(LabError::invalid(
                    key,
                    format!("applies only with {needs}"),
                )));
            }
            Curve::new(&options.without(idle.iter().map(|(key, _)| *key))?).map_err(blame)
        };
        resolved.iter().zip(&idle).map(build).collect()
    }

    /// Each curve's own options, with its place in the file.
    fn own_options(&self) -> Vec<(usize, Options)> {
        let file = &self.0.value;
        let mut curves: Vec<_> = file.curve.iter().cloned().enumerate().collect();
        if curves.is_empty() {
            curves.push((0, Options::default()));
        }
        if !file.every_line {
            return curves;
        }
        let on = |line: &'static str| {
            curves.iter().cloned().map(move |(index, mut options)| {
                (options.line, options.panel) = (Some(line.into()), Some(line.into()));
                (index, options)
            })
        };
        Line::presets().flat_map(on).collect()
    }

    /// Points a complaint about an option at the line that set it. One about a flag, or about an
    /// option that nothing set, stays as it is.
    fn locate(&self, error: LabError, layers: &[Layer]) -> LabError {
        if let LabError::Invalid { key, why } = &error
            && let Some((Some(table), _)) = layers
                .iter()
                .rfind(|(_, options)| options.entries().contains_key(*key))
        {
            return self.0.invalid(&format!("{table}.{key}"), why).into();
        }
        error
    }
}

/// Options, and the table of the file that they come from, unless they are flags.
type Layer<'a> = (Option<String>, &'a Options);
