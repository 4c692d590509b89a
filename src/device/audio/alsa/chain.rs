//! What lies at the far end of a chain of ALSA's plugins. ALSA tells that only in the text of
//! `snd_pcm_dump`, which gives each plugin's settings and then those of the one behind it.

use alsa::pcm::PCM;

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Chain {
    /// The card and its device, as in `card 1 'CODEC' device 0`.
    pub(super) hardware: Option<String>,
    /// Whether it is PulseAudio or PipeWire.
    pub(super) is_server: bool,
    /// The far end's settings, once the stream is set up.
    pub(super) rate_hz: Option<u32>,
    pub(super) channels: Option<u16>,
}

impl Chain {
    pub(super) fn of(pcm: &PCM) -> Self {
        let dump = alsa::Output::buffer_open().and_then(|mut text| {
            pcm.dump(&mut text)?;
            Ok(text.buffer_string(|bytes| String::from_utf8_lossy(bytes).into_owned()))
        });
        Self::parse(&dump.unwrap_or_default())
    }

    fn parse(dump: &str) -> Self {
        let last = |key: &str| {
            let mut settings = dump.lines().filter_map(|line| line.split_once(':'));
            let (_, value) = settings.rfind(|(name, _)| name.trim() == key)?;
            Some(value.trim())
        };
        let is_behind = |server: &str| dump.contains(&format!("<-> {server} PCM"));
        let hardware = dump.rsplit_once("Hardware PCM ");
        let hardware = hardware.and_then(|(_, rest)| rest.split_once(" subdevice"));
        Self {
            hardware: hardware.map(|(card, _)| card.into()),
            is_server: is_behind("PulseAudio") || is_behind("PipeWire"),
            rate_hz: last("rate").and_then(|text| text.parse().ok()),
            channels: last("channels").and_then(|text| text.parse().ok()),
        }
    }
}
