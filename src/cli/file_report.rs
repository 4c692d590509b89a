//! The line that `send` and `receive` print for each file.

use indicatif::DecimalBytes;
use polarline::measure::words::bit_rate;
use polarline::transfer::FileReport;
use serde_json::json;

use super::output;

/// `verb` says what happened to the file.
pub fn print(verb: &str, file: &FileReport, json: bool) {
    let moved_bits = 8.0 * (file.bytes - file.resumed_bytes) as f64;
    // A receiver can get a small file's offer and hash in the same instant.
    let goodput_bps = (file.seconds > 0.0).then(|| moved_bits / file.seconds);
    // A transfer is worth finishing even if nobody reads about it.
    let _ = if json {
        output::json(&json!({
            "event": verb,
            "name": file.name,
            "bytes": file.bytes,
            "resumed_bytes": file.resumed_bytes,
            "seconds": file.seconds,
            "goodput_bps": goodput_bps,
            "blake3": file.blake3,
            "peer": file.peer,
        }))
    } else {
        let mut text = format!(
            "{verb} {}: {}, verified",
            file.name,
            DecimalBytes(file.bytes)
        );
        if file.resumed_bytes > 0 {
            text += &format!(", {} already there", DecimalBytes(file.resumed_bytes));
        }
        if let Some(goodput_bps) = goodput_bps.filter(|_| file.seconds >= 1.0 && moved_bits > 0.0) {
            text += &format!(", in {:.1} s at {}", file.seconds, bit_rate(goodput_bps));
        }
        if let Some(peer) = &file.peer {
            text += &format!(" (peer: {peer})");
        }
        output::line(text)
    };
}
