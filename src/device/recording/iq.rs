//! What SDR programs say of their I/Q recordings: in a WAV file's `auxi` chunk, or in the name.

use std::path::Path;

/// How much of an `auxi` chunk is looked at.
pub(super) const MAX_AUXI_BYTES: u64 = 4096;
/// The centre frequency follows two of Windows's 16-byte times, the start and the end.
const AUXI_CENTRE_AT: usize = 32;
/// The programs that begin a recording's name with their own; the last is how SDR++ begins it.
const PROGRAMS: [&str; 4] = ["hdsdr", "sdruno", "sdrsharp", "baseband"];

/// The centre frequency in an `auxi` chunk: binary from HDSDR and SDRuno, XML from SDR Console.
pub(super) fn auxi_centre_hz(chunk: &[u8]) -> Option<f64> {
    let (text, ..) = encoding_rs::UTF_16LE.decode(chunk);
    if text.starts_with("<?xml") {
        let (_, rest) = text.split_once("RadioCenterFreq=\"")?;
        return number(rest.split('"').next()?);
    }
    let field = chunk.get(AUXI_CENTRE_AT..)?.first_chunk()?;
    Some(u32::from_le_bytes(*field).into())
}

/// What a recording's name says of it.
#[derive(Debug, PartialEq)]
pub(super) enum Named {
    /// GQRX's complex floats, as in `gqrx_20240131_120000_63000_250000_fc.raw`.
    Raw {
        centre_hz: f64,
        rate_hz: f64,
    },
    /// I and Q in two channels, as in `SDRSharp_20240131_120000Z_63000Hz_IQ.wav`.
    Stereo {
        centre_hz: f64,
    },
    /// I and Q, with no centre that can be told from a sample rate.
    Uncentred,
    /// What such a program demodulated, which is real.
    Audio,
    Nothing,
}

pub(super) fn named(path: &Path) -> Named {
    let stem = path.file_stem().unwrap_or_default();
    let stem = stem.to_string_lossy().to_ascii_lowercase();
    let words: Vec<&str> = stem.split(['_', ' ']).collect();
    let has = |word| words.contains(&word);
    let gqrx = words.windows(3).find_map(|three| match three {
        [centre, rate, "fc"] => number(centre).zip(number(rate)),
        _ => None,
    });
    // A frequency alone may be a sound card's rate; the programs always add their name or the time.
    let is_programs = PROGRAMS.into_iter().any(has) || words.iter().any(|word| is_time(word));
    let is_iq = has("iq") || has("rf") || PROGRAMS.into_iter().any(has);
    let centre_hz = words.iter().find_map(|word| frequency_hz(word));
    match (gqrx.filter(|_| has("gqrx")), centre_hz) {
        (Some((centre_hz, rate_hz)), _) => Named::Raw { centre_hz, rate_hz },
        _ if has("af") => Named::Audio,
        (_, Some(centre_hz)) if is_programs && is_iq => Named::Stereo { centre_hz },
        // Newer releases of SDR# give only the time and the frequency.
        (_, Some(centre_hz)) if words.len() == 2 && is_time(words[0]) && !stem.ends_with("khz") => {
            Named::Stereo { centre_hz }
        }
        _ if has("iq") => Named::Uncentred,
        _ => Named::Nothing,
    }
}

fn number(text: &str) -> Option<f64> {
    let is_plain = text.bytes().all(|x| x.is_ascii_digit() || x == b'.');
    text.parse()
        .ok()
        .filter(|x: &f64| is_plain && x.is_finite())
}

fn frequency_hz(word: &str) -> Option<f64> {
    let mut units = [("hz", 1.0), ("khz", 1e3), ("mhz", 1e6)].into_iter();
    units.find_map(|(unit, hz)| Some(hz * number(word.strip_suffix(unit)?)?))
}

/// Whether `word` is a time of day as these programs write it: `120000z` or `12-00-00`.
fn is_time(word: &str) -> bool {
    let shape = word.replace(|c: char| c.is_ascii_digit(), "0");
    shape == "000000z" || shape == "00-00-00"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_programs_own_names_are_taken_for_i_and_q() {
        let stereo = |centre_hz| Named::Stereo { centre_hz };
        for (name, expected) in [
            ("HDSDR_20240131_120000Z_63kHz_RF.wav", stereo(63e3)),
            ("SDRuno_20240131_120000Z_110kHz.wav", stereo(110e3)),
            (
                "SDRSharp_20240131_120000Z_63500Hz_IQ (1).wav",
                stereo(63.5e3),
            ),
            ("baseband_63000Hz_12-00-00_31-01-2024.wav", stereo(63e3)),
            ("12-00-00_63000Hz.wav", stereo(63e3)),
            ("SDRSharp_20240131_120000Z_63000Hz_AF.wav", Named::Audio),
            ("gqrx_20240131_120000_63000.wav", Named::Nothing),
            ("socket_192kHz.wav", Named::Nothing),
            ("socket_12-00-00_192kHz.wav", Named::Nothing),
            ("socket_192kHz_IQ.wav", Named::Uncentred),
            ("gqrx_1_2_nan_inf_fc.raw", Named::Nothing),
        ] {
            assert_eq!(named(Path::new(name)), expected, "{name}");
        }
    }

    #[test]
    fn sdr_consoles_chunk_is_text() {
        let xml = r#"<?xml version="1.0"?><Definition RadioCenterFreq="63000"/>"#;
        let chunk: Vec<u8> = xml.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(auxi_centre_hz(&chunk), Some(63e3));
        assert_eq!(auxi_centre_hz(&[0; 35]), None);
    }
}
