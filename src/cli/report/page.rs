//! One self-contained HTML page. Every method takes plain text and escapes it, so no caller writes
//! markup, and the page's own policy forbids scripts and outside resources besides.

use polarline::measure::words::bit_rate;
use polarline::measure::{Finding, Severity};
use polarline::settings::printable;

use super::figures::{HeatMap, capacity_bar};
use super::plot::Plot;

pub struct Page {
    html: String,
}

fn escape(text: &str) -> String {
    printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

/// The command line, quoted so that a shell would run it again.
pub fn command() -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_=+/.,:@%".contains(c);
    let quote = |word: &str| match word {
        _ if !word.is_empty() && word.chars().all(is_plain) => format!(" {word}"),
        _ => format!(" '{}'", word.replace('\'', r"'\''")),
    };
    let words = std::env::args_os().skip(1);
    words.fold("polarline".into(), |line, word| {
        line + &quote(&word.to_string_lossy())
    })
}

/// The time now in UTC, to the minute.
fn now() -> String {
    let exact =
        humantime::format_rfc3339_seconds(std::time::SystemTime::now().max(std::time::UNIX_EPOCH));
    format!("{:.16} UTC", exact.to_string().replace('T', " "))
}

impl Page {
    /// Starts a page about a `kind` of measurement with its `verdict`.
    pub fn new(kind: &str, verdict: &str) -> Self {
        let (kind, verdict) = (escape(kind), escape(verdict));
        let html = format!(
            "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
             <title>{kind}: {verdict}</title>\n<style>\n{}</style>\n\
             <main>\n<p class=\"kind\">{kind} · {}</p>\n<h1>{verdict}</h1>\n",
            include_str!("style.css"),
            now(),
        );
        Self { html }
    }

    pub fn heading(&mut self, text: &str) {
        self.html += &format!("<h2>{}</h2>\n", escape(text));
    }

    /// A row of large figures, each under its name.
    pub fn figures(&mut self, figures: &[(&str, String)]) {
        self.html += "<dl>\n";
        for (name, value) in figures {
            self.html += &format!(
                "<div><dt>{}</dt><dd>{}</dd></div>\n",
                escape(name),
                escape(value)
            );
        }
        self.html += "</dl>\n";
    }

    pub fn findings(&mut self, findings: &[Finding]) {
        self.html += "<ul>\n";
        for finding in findings {
            let class = match finding.severity {
                Severity::Fault => "fault",
                Severity::Limit => "limit",
                Severity::Note => "note",
            };
            let cost = match finding.cost_bps {
                ..1.0 => String::new(),
                bps => format!(" · {}", bit_rate(bps)),
            };
            self.html += &format!(
                "<li class=\"{class}\"><span class=\"cost\">{}{cost}</span><b>{class}</b> {}<span class=\"advice\">{}</span></li>\n",
                finding.cause.word(),
                escape(&finding.found),
                escape(&finding.advice),
            );
        }
        self.html += "</ul>\n";
    }

    /// Draws those of `plots` that have anything in them.
    pub fn plots(&mut self, plots: impl IntoIterator<Item = Plot>) -> anyhow::Result<()> {
        self.html += "<div class=\"plots\">\n";
        for plot in plots.into_iter().filter(|plot| !plot.is_empty()) {
            let title = escape(plot.title);
            self.html += &format!("<figure><h3>{title}</h3>\n{}<figcaption>", plot.to_svg()?);
            for (name, colour) in plot.legend() {
                let name = escape(name);
                self.html += &format!("<span><i style=\"background:{colour}\"></i>{name}</span> ");
            }
            self.html += "</figcaption></figure>\n";
        }
        self.html += "</div>\n";
        Ok(())
    }

    /// Draws those of `maps` that have anything in them.
    pub fn heat_maps(&mut self, maps: Vec<HeatMap>) -> anyhow::Result<()> {
        self.html += "<div class=\"plots\">\n";
        for map in maps.into_iter().filter(|map| !map.is_empty()) {
            let (title, svg, caption) = (map.title, map.to_svg()?, escape(&map.caption()));
            self.html += &format!(
                "<figure><h3>{title}</h3>\n{svg}<figcaption>{caption}</figcaption></figure>\n"
            );
        }
        self.html += "</div>\n";
        Ok(())
    }

    /// One bar that is split into `parts`, if there are any.
    pub fn split_bar(&mut self, heading: &str, parts: &[(&'static str, f64, String)]) {
        if !parts.is_empty() {
            self.heading(heading);
            self.html += &capacity_bar(parts);
        }
    }

    /// A table of names and values.
    pub fn table(&mut self, heading: &str, rows: &[(impl AsRef<str>, String)]) {
        self.heading(heading);
        self.html += "<table>\n";
        for (name, value) in rows {
            let (name, value) = (escape(name.as_ref()), escape(value));
            self.html += &format!("<tr><th>{name}</th><td>{value}</td></tr>\n");
        }
        self.html += "</table>\n";
    }

    /// Ends the page with the `settings` and the `command`, if that may be shown.
    pub fn finish(mut self, settings: &[(&str, String)], command: Option<String>) -> String {
        let version = [("polarline", env!("CARGO_PKG_VERSION").to_owned())];
        self.table("Settings", &[settings, &version].concat());
        if let Some(command) = command {
            self.heading("Command");
            self.html += &format!("<pre>{}</pre>\n", escape(&command));
        }
        self.html + "</main>\n</html>\n"
    }
}
