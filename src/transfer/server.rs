//! One application for each caller, all at the same time.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use crate::link::{Application, ApplicationError, Flow, Link, LinkId, Modem, Node, Progress, Role};

/// An application that calls a [`Server`]. Its modem leaves the calls of other clients alone, so
/// that none of them needs an address.
pub struct Client<A>(pub A);

impl<A: Application> Application for Client<A> {
    fn poll(&mut self, link: &mut Link) -> Result<Flow, ApplicationError> {
        self.0.poll(link)
    }

    fn poll_node(&mut self, node: &mut Node) -> Result<Flow, ApplicationError> {
        node.set_role(Role::Client);
        self.0.poll_node(node)
    }

    fn observe(&mut self, modem: &Modem, heard: &[f32], dropouts: u64) {
        self.0.observe(modem, heard, dropouts);
    }

    fn input_ended(&mut self) -> Result<(), ApplicationError> {
        self.0.input_ended()
    }

    fn progress(&self) -> Option<Progress> {
        self.0.progress()
    }
}

/// Serves several callers at once, up to [`MAX_LINKS`](crate::link::MAX_LINKS), and runs for ever.
pub struct Server<A, F> {
    /// The application for the next caller, if it has been made already.
    spare: Option<A>,
    make: F,
    running: BTreeMap<LinkId, A>,
}

impl<A, F, E> Server<A, F>
where
    A: Application,
    F: FnMut() -> Result<A, E>,
    E: Into<ApplicationError>,
{
    /// `make` gives each caller's application. It is tried at once, so that a fault shows early.
    pub fn new(mut make: F) -> Result<Self, E> {
        Ok(Self {
            spare: Some(make()?),
            make,
            running: BTreeMap::new(),
        })
    }

    /// A fault ends that caller's session, and no other.
    fn serve(&mut self, link: &mut Link) {
        let application = match self.running.entry(link.id()) {
            Entry::Occupied(entry) => Ok(entry.into_mut()),
            Entry::Vacant(entry) if link.is_connected() => {
                let made = self.spare.take().map_or_else(&mut self.make, Ok);
                made.map(|application| entry.insert(application))
                    .map_err(Into::into)
            }
            Entry::Vacant(_) => return while link.next_event().is_some() {},
        };
        let flow = application.and_then(|application| application.poll(link));
        if let Err(error) = &flow {
            tracing::warn!("{error}");
        }
        if !matches!(flow, Ok(Flow::Continue)) {
            self.running.remove(&link.id());
            link.hang_up();
        }
    }
}

impl<A, F, E> Application for Server<A, F>
where
    A: Application,
    F: FnMut() -> Result<A, E>,
    E: Into<ApplicationError>,
{
    fn poll(&mut self, link: &mut Link) -> Result<Flow, ApplicationError> {
        self.serve(link);
        Ok(Flow::Continue)
    }

    fn poll_node(&mut self, node: &mut Node) -> Result<Flow, ApplicationError> {
        node.set_role(Role::Server);
        node.links_mut().for_each(|link| self.serve(link));
        super::carrier::forget_gone(&mut self.running, node);
        Ok(Flow::Continue)
    }

    fn input_ended(&mut self) -> Result<(), ApplicationError> {
        let outcomes = self.running.values_mut().map(Application::input_ended);
        outcomes.collect::<Vec<_>>().into_iter().collect()
    }

    /// That of the one transfer under way, or the sum of several.
    fn progress(&self) -> Option<Progress> {
        let mut all: Vec<Progress> = self.running.values().filter_map(A::progress).collect();
        if all.len() < 2 {
            return all.pop();
        }
        Some(Progress::new(
            format!("{} transfers", all.len()),
            all.iter()
                .map(|x| x.done_bytes)
                .fold(0, u64::saturating_add),
            all.iter()
                .try_fold(0_u64, |sum, x| sum.checked_add(x.total_bytes?)),
        ))
    }
}
