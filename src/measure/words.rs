//! Figures and findings as people read them.

pub use super::cause::{Finding, Severity};

/// `value` to three significant digits, with any further whole digits kept.
pub fn figure(value: f64) -> String {
    let decimals = match value.abs() {
        size if size >= 99.95 || size == 0.0 => 0,
        size if size >= 9.995 => 1,
        _ => 2,
    };
    format!("{value:.decimals$}")
}

fn prefixed(value: f64, unit: &str) -> String {
    match value.abs() {
        size if size >= 999.5e6 => format!("{} G{unit}", figure(value / 1e9)),
        size if size >= 999.5e3 => format!("{} M{unit}", figure(value / 1e6)),
        size if size >= 999.5 => format!("{} k{unit}", figure(value / 1e3)),
        _ => format!("{value:.0} {unit}"),
    }
}

/// Such as `231 kbit/s`.
pub fn bit_rate(bps: f64) -> String {
    prefixed(bps, "bit/s")
}

/// Such as `1.05 MB`.
pub fn size(bytes: u64) -> String {
    prefixed(bytes as f64, "B")
}

/// Such as `63.1 kHz`.
pub fn frequency(hz: f64) -> String {
    prefixed(hz, "Hz")
}

/// Such as `35.2-91.4 kHz`.
pub fn band((low_hz, high_hz): (f64, f64)) -> String {
    format!("{}-{} kHz", figure(low_hz / 1e3), figure(high_hz / 1e3))
}

/// Such as `480 µs`, `5.00 s` or `2 h 05 min`.
pub fn duration(seconds: f64) -> String {
    let whole = seconds as u64;
    match seconds {
        ..=0.0 => "0 s".into(),
        ..0.9995e-3 => format!("{} µs", figure(seconds * 1e6)),
        ..0.9995 => format!("{} ms", figure(seconds * 1e3)),
        ..120.0 => format!("{} s", figure(seconds)),
        ..3600.0 => format!("{} min {:02} s", whole / 60, whole % 60),
        _ => format!("{} h {:02} min", whole / 3600, whole / 60 % 60),
    }
}

/// A share of one as a percentage, with enough digits to tell a small one from none.
pub fn percent(share: f64) -> String {
    match share * 100.0 {
        ..=0.0 => "0%".into(),
        ..0.01 => "under 0.01%".into(),
        value @ ..0.995 => format!("{value:.2}%"),
        value @ ..9.95 => format!("{value:.1}%"),
        value => format!("{value:.0}%"),
    }
}

/// Such as `1 tone` or `3 tones`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_up_moves_to_the_next_unit() {
        assert_eq!(bit_rate(999_600.0), "1.00 Mbit/s");
        assert_eq!(bit_rate(99_960.0), "100 kbit/s");
        assert_eq!(duration(0.000_999_9), "1.00 ms");
        assert_eq!(duration(86_400.0), "24 h 00 min");
        assert_eq!(percent(0.000_02), "under 0.01%");
    }
}
