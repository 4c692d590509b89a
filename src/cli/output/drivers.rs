//! What SDR drivers have to say. SoapySDR passes it to the `log` crate, and some drivers tell of a
//! setting that they refused in no other way.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};

use log::{Level, LevelFilter, Log, Metadata, Record};

/// A driver can repeat itself for every block of samples. A message is shown again only after so
/// many others.
const REMEMBERED: usize = 32;

struct Drivers(Mutex<VecDeque<String>>);

/// Passes drivers' messages on to our own log.
pub fn listen() {
    static DRIVERS: Drivers = Drivers(Mutex::new(VecDeque::new()));
    if log::set_logger(&DRIVERS).is_ok() {
        log::set_max_level(LevelFilter::Debug);
    }
}

impl Log for Drivers {
    fn enabled(&self, about: &Metadata) -> bool {
        about.target().starts_with("soapysdr")
    }

    fn log(&self, record: &Record) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let text = record.args().to_string().trim().replace('\n', " ");
        let mut shown = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        // A lone letter stands for an overflow or an underflow, which the device counts.
        if text.len() <= 1 || shown.contains(&text) {
            return;
        }
        match record.level() {
            Level::Error | Level::Warn => tracing::warn!("the radio's driver says: {text}"),
            Level::Info => tracing::info!("the radio's driver says: {text}"),
            _ => tracing::debug!("the radio's driver says: {text}"),
        }
        shown.truncate(REMEMBERED);
        shown.push_front(text);
    }

    fn flush(&self) {}
}
