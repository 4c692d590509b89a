//! What the modem needs of a sound system, whichever it is.

use super::pump::Pump;
use super::system::{Name, Offer, Refusal, Running, Setup, Way};

pub(super) trait System {
    /// Every name that the system lists.
    fn names(&self) -> Vec<Name>;
    /// The default input and output.
    fn defaults(&self) -> Vec<Name>;
    /// A name that the system knows though it may not list it.
    fn unlisted(&self, _name: &str) -> Option<Name> {
        None
    }
    /// Asks a card what it can do. A server may set its card's rate to suit `wanted_hz`.
    fn offer(&self, id: &str, way: Way, wanted_hz: u32) -> Result<Offer, String>;
    /// Opens a stream and starts it.
    fn open(&self, id: &str, setup: Setup, pump: Pump) -> Result<Running, Refusal>;
}
