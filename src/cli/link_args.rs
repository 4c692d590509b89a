//! The options of every command that opens a link.

use polarline::link::{LinkConfig, NO_ADDRESS, Service};

use super::Usage;
use super::key_args::KeyArgs;

#[derive(clap::Args)]
#[command(next_help_heading = "Link")]
pub struct LinkArgs {
    #[command(flatten)]
    keys: KeyArgs,
    /// This modem's address, from 1 to 255; two modems alone on a wire need none
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..))]
    id: Option<u8>,
    /// The address of the only peer to talk to
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..))]
    to: Option<u8>,
    /// The largest share of the time to spend sending, such as 0.25 or 25%; or auto, to yield to
    /// meters and other systems while they send
    #[arg(long, value_name = "SHARE", default_value = "1", value_parser = share)]
    airtime: Share,
    /// Give up when the peer has been silent for this long
    #[arg(long, value_name = "SECONDS", default_value_t = LinkConfig::DEFAULT_TIMEOUT_S)]
    timeout: f64,
    /// The longest burst; the usual one is 0.8 s, and longer on steady lines and slow devices
    #[arg(long, value_name = "SECONDS", default_value_t = LinkConfig::DEFAULT_MAX_BURST_S)]
    max_burst: f64,
}

#[derive(Clone, Copy)]
enum Share {
    Auto,
    AtMost(f64),
}

impl LinkArgs {
    /// Whether the link will be authenticated and encrypted.
    pub fn is_keyed(&self) -> bool {
        self.keys.is_keyed()
    }

    /// The settings of an end that calls its peer.
    pub fn caller(&self, service: Service) -> anyhow::Result<LinkConfig> {
        self.apply(LinkConfig::caller(), service)
    }

    /// The settings of an end that waits to be called.
    pub fn listener(&self, service: Service) -> anyhow::Result<LinkConfig> {
        self.apply(LinkConfig::listener(), service)
    }

    fn apply(&self, mut config: LinkConfig, service: Service) -> anyhow::Result<LinkConfig> {
        if self.id.is_some() && self.id == self.to {
            return Err(
                Usage("--id and --to must differ: each modem has its own address".into()).into(),
            );
        }
        config.service = service;
        config.id = self.id.unwrap_or(NO_ADDRESS);
        config.to = self.to.unwrap_or(NO_ADDRESS);
        match self.airtime {
            Share::Auto => config.yields = true,
            Share::AtMost(share) => config.airtime = share,
        }
        config.timeout_s = self.timeout;
        config.max_burst_s = self.max_burst;
        config.check().map_err(|error| Usage(error.to_string()))?;
        (config.key, config.identity) = self.keys.load()?;
        Ok(config)
    }
}

fn share(text: &str) -> Result<Share, &'static str> {
    if text.trim().eq_ignore_ascii_case("auto") {
        return Ok(Share::Auto);
    }
    let (number, whole) = text
        .strip_suffix('%')
        .map_or((text, 1.0), |number| (number, 100.0));
    let number: f64 = number
        .trim()
        .parse()
        .map_err(|_| "give a share such as 0.25 or 25%, or auto")?;
    Ok(Share::AtMost(number / whole))
}
