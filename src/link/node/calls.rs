//! Which link a call belongs to, and the links that a host makes for its own calls.

use super::{MAX_LINKS, Node, Role, Slot};
use crate::link::endpoint::Vacancy;
use crate::link::wire::{Envelope, Label};
use crate::link::{Link, LinkConfig, LinkError, NO_ADDRESS};
use crate::phy::FrameHead;

/// When no link is free, a session that has been idle for this long gives way to a new one.
const IDLE_S: f64 = 120.0;

impl Node {
    /// A host's link to the station at `address`. It calls once there is something to send.
    /// `None` if this modem is no host, or if all of its links are in use.
    pub fn link_to(&mut self, address: u8) -> Option<&mut Link> {
        if !self.duties().is_host || [NO_ADDRESS, self.address].contains(&address) {
            return None;
        }
        let is_theirs = |slot: &Slot| slot.link.partner() == Some(address);
        let index = match self.slots.iter().position(is_theirs) {
            Some(index) => index,
            None => {
                let index = self.new_link(address)?;
                self.plan_route(index);
                index
            }
        };
        Some(&mut self.slots[index].link)
    }

    /// Whether a call from `source` to `destination` is meant for this modem.
    pub(super) fn takes_call(&self, source: u8, destination: u8) -> bool {
        match self.role {
            Role::Client if destination == NO_ADDRESS => false,
            Role::End | Role::Client | Role::Server => self.config.takes_call(source, destination),
            // A host of release 0.1 calls address 0.
            Role::Host { .. } => [self.address, self.config.id].contains(&destination),
            Role::Relay | Role::Observer => false,
        }
    }

    /// The link that should hear a hello, if any should.
    pub(super) fn link_for_call(
        &mut self,
        envelope: &Envelope<'_>,
        head: &FrameHead,
        label: Option<&Label>,
    ) -> Option<usize> {
        let hello = match envelope {
            Envelope::Hello(hello) if !matches!(self.role, Role::End | Role::Client) => hello,
            _ => return Some(0),
        };
        let sessions = [Some(hello.session), hello.previous];
        let knows = |x: &Slot| {
            sessions
                .iter()
                .flatten()
                .any(|&id| x.link.knows_session(id))
        };
        if let Some(index) = self.slots.iter().position(knows) {
            return Some(index);
        }
        if hello.service != self.config.service as u8 {
            // Among hosts, the call is for some other modem that has no address.
            let is_alone = head.destination != NO_ADDRESS || self.table.hosts().count() < 2;
            return is_alone.then_some(0);
        }
        // A link with this address is the caller's own from before a restart, unless its peer
        // answers a poll. Modems that were given no address all have the same one.
        let (mut is_in_doubt, mut taken) = (false, None);
        for (index, slot) in self.slots.iter_mut().enumerate() {
            let is_anonymous = head.source == NO_ADDRESS && !slot.link.is_connected();
            if slot.link.partner() == Some(head.source) && !is_anonymous {
                match slot.link.challenge(hello.session) {
                    Vacancy::Free => return Some(index),
                    Vacancy::Unknown => is_in_doubt = true,
                    Vacancy::Taken => taken = Some(index),
                }
            }
        }
        if is_in_doubt {
            self.access.note_sharing(head.end_s);
            return None;
        }
        if head.source != NO_ADDRESS && taken.is_some() {
            return taken;
        }
        // Callers that are refused leave their link as it was.
        let is_unused = |x: &Slot| x.link.is_vacant() && x.link.partner().is_none();
        let unused =
            (1..self.slots.len()).find(|&i| head.source == NO_ADDRESS && is_unused(&self.slots[i]));
        let index = unused.or_else(|| self.new_link(head.source));
        if index.is_none() {
            tracing::warn!("turned a modem away: all {MAX_LINKS} links are in use");
            let spare = &mut self.slots[0].link;
            spare.refuse_as_busy(hello.session, head.source, label);
        }
        index
    }

    /// Makes a link for `peer`, in the place of one that is not needed if there is no other room.
    /// The first link never has a session, and is there to refuse calls.
    fn new_link(&mut self, peer: u8) -> Option<usize> {
        let now_s = self.seconds();
        if self.slots.len() > MAX_LINKS {
            let is_spare = |slot: &Slot| {
                slot.link.is_vacant() || slot.link.is_resting() && now_s > slot.active_s + IDLE_S
            };
            let spare = (1..self.slots.len()).filter(|&i| is_spare(&self.slots[i]));
            let age = |&i: &usize| {
                (
                    self.slots[i].link.is_connected(),
                    self.slots[i].active_s as u64,
                )
            };
            let index = spare.min_by_key(age)?;
            self.slots.remove(index);
        }
        let is_host = self.duties().is_host;
        let config = LinkConfig {
            id: self.session_address(),
            to: peer,
            calls: is_host && peer != NO_ADDRESS,
            ..self.config.clone()
        };
        let calls = config.calls;
        let link = &mut self.add_link(config).link;
        if calls {
            link.set_on_demand();
        }
        Some(self.slots.len() - 1)
    }

    /// Ends every session, because the address that they were made under is given up.
    pub(super) fn abandon_sessions(&mut self) {
        let address = self.address;
        for link in self.links_mut() {
            link.readdress(address, LinkError::Readdressed);
        }
    }
}
