//! Network files: the stations, the line between each pair, and the traffic.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;

use crate::device::load_line;
use crate::line::{Conditions, Line};
use crate::settings::{self, Parsed, SettingsError};

macro_rules! presets {
    ($($name:literal),*) => {
        &[$(($name, include_str!(concat!("../../configs/networks/", $name, ".toml")))),*]
    };
}

pub(crate) const PRESETS: &[(&str, &str)] =
    presets!["pair", "four", "idle", "hidden", "chain", "detour"];

/// Thirty-two hosts and some relays.
const MAX_STATIONS: usize = 40;
const MAX_FLOWS: usize = 64;
const MAX_NAME_CHARS: usize = 12;
/// The lines that paths may name. Each is read and checked once.
const MAX_LINES: usize = 64;
const MAX_SECONDS: f64 = 86_400.0;
const SNR_DB: std::ops::RangeInclusive<f64> = -40.0..=80.0;
/// How long a network runs if its file does not say.
const USUAL_SECONDS: f64 = 30.0;

/// What a station runs.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Program {
    /// `tun`.
    #[default]
    Host,
    /// `tun --no-relay`.
    Leaf,
    /// `relay`.
    Relay,
}

/// What a flow sends.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Traffic {
    /// Large packets, faster than the line can take them.
    #[default]
    Bulk,
    /// A small packet each second, which is sent back.
    Ping,
}

#[derive(Deserialize)]
struct StationTable {
    name: String,
    #[serde(default)]
    role: Program,
    count: Option<usize>,
    #[serde(default)]
    start_s: f64,
    stop_s: Option<f64>,
}

#[derive(Deserialize)]
struct PathTable {
    between: Vec<String>,
    line: Option<String>,
    snr_db: Option<f64>,
    #[serde(default)]
    cut: bool,
}

#[derive(Deserialize)]
struct FlowTable {
    from: String,
    to: String,
    #[serde(default)]
    kind: Traffic,
}

#[derive(Deserialize)]
struct File {
    #[serde(default)]
    description: String,
    line: Option<String>,
    snr_db: Option<f64>,
    #[serde(default)]
    only_listed_paths: bool,
    warm_up_s: Option<f64>,
    seconds: Option<f64>,
    #[serde(default)]
    station: Vec<StationTable>,
    #[serde(default)]
    path: Vec<PathTable>,
    #[serde(default)]
    flow: Vec<FlowTable>,
}

/// One modem.
#[derive(Debug, Clone)]
pub struct Station {
    /// Its name in the file: letters, digits, dots and dashes.
    pub name: String,
    /// What it runs.
    pub role: Program,
    /// When it is switched on, and off.
    pub on_s: std::ops::Range<f64>,
}

/// Packets from one host to another, each given by its index.
#[derive(Debug, Clone, Copy)]
pub struct Flow {
    /// The sender.
    pub from: usize,
    /// The receiver.
    pub to: usize,
    /// What is sent.
    pub kind: Traffic,
}

/// A wire with many stations on it, and what they send.
#[derive(Debug, Clone)]
pub struct Network {
    /// The built-in name or the file's path.
    pub name: String,
    /// What the file says about it.
    pub description: String,
    /// The noise at every station, and the path between two that have none of their own.
    pub line: Line,
    /// The SNR of that path.
    pub snr_db: f64,
    /// The time for the stations to find each other and the flows to start, before measuring.
    pub warm_up_s: f64,
    /// The time that is measured.
    pub seconds: f64,
    /// The modems.
    pub stations: Vec<Station>,
    /// The line and the SNR of pairs that differ, the lower index first; `None` if they are cut.
    pub paths: BTreeMap<[usize; 2], Option<(Line, f64)>>,
    /// The traffic.
    pub flows: Vec<Flow>,
}

impl Network {
    /// A built-in network by its name, or a network file by its path.
    pub fn load(name_or_path: &str, conditions: &Conditions) -> Result<Self, SettingsError> {
        let parsed = settings::load::<File>("network", name_or_path, PRESETS)?;
        let file = &parsed.value;
        let folder = Path::new(name_or_path).parent().unwrap_or(Path::new(""));
        let mut lines: BTreeMap<String, Line> = BTreeMap::new();
        let mut line = |key: &str, name: &str| {
            if let Some(line) = lines.get(name) {
                return Ok(line.clone());
            } else if lines.len() == MAX_LINES {
                return Err(parsed.invalid(
                    key,
                    format!("is one too many: a network has up to {MAX_LINES} lines"),
                ));
            }
            let beside = folder.join(name);
            let path = beside.to_str().filter(|_| beside.is_file()).unwrap_or(name);
            let line = load_line(path, conditions)
                .map_err(|why| parsed.invalid(key, format!("cannot be used: {why}")))?;
            Ok(lines.entry(name.into()).or_insert(line).clone())
        };
        let base = line("line", file.line.as_deref().unwrap_or("flat"))?;
        let snr_db = within(
            &parsed,
            "snr_db",
            file.snr_db.unwrap_or(base.snr_db),
            SNR_DB,
        )?;
        let stations = stations(&parsed)?;
        let find = |key: &str, name: &str| {
            let index = stations
                .iter()
                .position(|x| x.name.eq_ignore_ascii_case(name.trim()));
            index.ok_or_else(|| {
                parsed.invalid(
                    key,
                    format!(
                        "names \"{}\", which is no station's name",
                        settings::printable(name)
                    ),
                )
            })
        };
        let pairs = (0..stations.len()).flat_map(|b| (0..b).map(move |a| ([a, b], None)));
        let mut paths: BTreeMap<_, _> = pairs.filter(|_| file.only_listed_paths).collect();
        let mut listed = Vec::new();
        for (index, path) in file.path.iter().enumerate() {
            let key = |name: &str| format!("path[{index}].{name}");
            let [a, b] = &path.between[..] else {
                return Err(parsed.invalid(
                    &key("between"),
                    "must name two stations, such as [\"a\", \"b\"]",
                ));
            };
            let mut pair = [find(&key("between"), a)?, find(&key("between"), b)?];
            pair.sort_unstable();
            if pair[0] == pair[1] || listed.contains(&pair) {
                return Err(parsed.invalid(
                    &key("between"),
                    "must name two different stations, and each pair only once",
                ));
            }
            listed.push(pair);
            let own = path
                .line
                .as_ref()
                .map_or(Ok(base.clone()), |name| line(&key("line"), name))?;
            let snr_db = within(
                &parsed,
                &key("snr_db"),
                path.snr_db.unwrap_or(snr_db),
                SNR_DB,
            )?;
            paths.insert(pair, (!path.cut).then_some((own, snr_db)));
        }
        if file.flow.len() > MAX_FLOWS {
            return Err(parsed.invalid("flow", format!("may be given up to {MAX_FLOWS} times")));
        }
        let flow = |(index, flow): (usize, &FlowTable)| {
            let host = |end: &str, name: &str| {
                let key = format!("flow[{index}].{end}");
                let station = find(&key, name)?;
                match stations[station].role {
                    Program::Relay => Err(parsed.invalid(&key, "must name a host, not a relay")),
                    _ => Ok(station),
                }
            };
            let (from, to, kind) = (host("from", &flow.from)?, host("to", &flow.to)?, flow.kind);
            match from == to {
                true => {
                    Err(parsed.invalid(&format!("flow[{index}].to"), "must differ from `from`"))
                }
                false => Ok(Flow { from, to, kind }),
            }
        };
        Ok(Self {
            name: parsed.origin().into(),
            description: file.description.clone(),
            flows: file
                .flow
                .iter()
                .enumerate()
                .map(flow)
                .collect::<Result<_, _>>()?,
            warm_up_s: within(
                &parsed,
                "warm_up_s",
                file.warm_up_s.unwrap_or(10.0),
                0.0..=MAX_SECONDS,
            )?,
            seconds: within(
                &parsed,
                "seconds",
                file.seconds.unwrap_or(USUAL_SECONDS),
                0.1..=MAX_SECONDS,
            )?,
            line: base,
            snr_db,
            stations,
            paths,
        })
    }

    /// The SNR between two stations, unless they are cut off from each other.
    pub fn snr_db_between(&self, a: usize, b: usize) -> Option<f64> {
        match self.paths.get(&[a.min(b), a.max(b)]) {
            Some(path) => path.as_ref().map(|(_, snr_db)| *snr_db),
            None => Some(self.snr_db),
        }
    }
}

fn within(
    parsed: &Parsed<File>,
    key: &str,
    value: f64,
    range: std::ops::RangeInclusive<f64>,
) -> Result<f64, SettingsError> {
    match range.contains(&value) {
        true => Ok(value),
        false => Err(parsed.invalid(
            key,
            format!("must be from {} to {}", range.start(), range.end()),
        )),
    }
}

fn stations(parsed: &Parsed<File>) -> Result<Vec<Station>, SettingsError> {
    let mut stations: Vec<Station> = Vec::new();
    for (index, table) in parsed.value.station.iter().enumerate() {
        let key = |name: &str| format!("station[{index}].{name}");
        let name = table.name.trim();
        let is_plain = |c: char| c.is_alphanumeric() || "-_. ".contains(c);
        if !(1..=MAX_NAME_CHARS).contains(&name.chars().count()) || !name.chars().all(is_plain) {
            let why =
                format!("must be 1 to {MAX_NAME_CHARS} letters, digits, spaces, dots or dashes");
            return Err(parsed.invalid(&key("name"), why));
        }
        let count = table.count.unwrap_or(1);
        if count == 0 || count > MAX_STATIONS - stations.len() {
            let why =
                format!("must be at least 1, and a network has up to {MAX_STATIONS} stations");
            return Err(parsed.invalid(&key("count"), why));
        }
        let start_s = within(parsed, &key("start_s"), table.start_s, 0.0..=MAX_SECONDS)?;
        let stop_s = table
            .stop_s
            .map(|x| within(parsed, &key("stop_s"), x, start_s..=MAX_SECONDS));
        let on_s = start_s..stop_s.transpose()?.unwrap_or(f64::INFINITY);
        for number in 1..=count {
            let name = table
                .count
                .map_or(name.into(), |_| format!("{name}{number}"));
            if stations.iter().any(|x| x.name.eq_ignore_ascii_case(&name)) {
                return Err(parsed.invalid(
                    &key("name"),
                    format!("gives a second station the name \"{name}\""),
                ));
            }
            stations.push(Station {
                name,
                role: table.role,
                on_s: on_s.clone(),
            });
        }
    }
    match stations.len() {
        0 | 1 => Err(parsed.invalid(
            "station",
            "must be given for two stations or more, each as [[station]]",
        )),
        _ => Ok(stations),
    }
}
