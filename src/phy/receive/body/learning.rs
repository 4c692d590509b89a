//! Decision-directed learning: known symbols teach the equalisers that a sender keeps between frames.

use super::BodyReader;
use crate::phy::Mechanism;
use crate::phy::receive::Workspace;
use crate::phy::receive::sender::Sender;
use crate::phy::section::{Content, Section};

impl BodyReader {
    /// Learns from the section's known symbols what follows the mains, what leaks and what is distortion.
    pub(super) fn learn(
        &mut self,
        section: &Section,
        workspace: &mut Workspace,
        sender: &mut Sender,
    ) {
        let (cells, estimates, residual) = (
            &workspace.cells,
            &self.reception.estimates,
            &mut workspace.residual,
        );
        let is_known = match (section.content, self.report.groups.last()) {
            (Content::Payload(coding), Some(group)) => {
                2 * group.known_bits >= coding.blocks * coding.coded_bits
            }
            _ => true,
        };
        if section.shape.repeats() > 1 || !is_known || self.is_coasting {
            return;
        }
        let for_mains = workspace.without.keeps(Mechanism::Mains)
            && sender.mains.wants_section(cells.seconds() as f32);
        let width = cells.grid.width;
        let for_leakage = workspace.without.keeps(Mechanism::LeakageCancelling)
            && sender.shape(section.shape, width).leakage.wants_section();
        sender.distortion.begin_section();
        let steady = estimates.noise.steady();
        for symbol in 0..cells.symbols() {
            if !(for_mains || for_leakage || sender.distortion.wants_symbol()) {
                break;
            }
            residual.take(cells, symbol, estimates);
            if sender.distortion.wants_symbol() {
                sender.distortion.learn(
                    cells,
                    residual,
                    &estimates.channel.gains,
                    &mut workspace.transforms,
                );
            }
            if for_leakage {
                let weight = steady / (steady + cells.disturbances[symbol].total);
                sender.shape(section.shape, width).leakage.learn(
                    residual,
                    &cells.differences[symbol],
                    weight,
                );
            }
            if for_mains {
                sender.mains.add(cells, symbol, residual, estimates);
            }
        }
        if workspace.without.keeps(Mechanism::Distortion) {
            sender.distortion.solve();
        }
        if for_leakage {
            sender
                .shape(section.shape, width)
                .leakage
                .solve(cells.grid.stretch);
        }
        if for_mains {
            sender.mains.learn();
        }
    }
}
