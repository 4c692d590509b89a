//! The options that take one of a few words.

/// An enum whose variants are spelled alike on the command line, in files and in results.
macro_rules! choice {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        #[derive(clap::ValueEnum, serde::Serialize, serde::Deserialize)]
        #[serde(rename_all = "kebab-case")]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$variant_doc])* $variant,)*
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                serde::Serialize::serialize(self, f)
            }
        }
    };
}

choice! {
    /// How much of the modem a sweep runs.
    Chain {
        /// Code and constellation alone, in white noise
        Codec,
        /// OFDM with ideal timing and a known channel, as the papers do
        Ofdm,
        /// The real transmitter and the whole blind receiver
        Modem,
    }
}

choice! {
    /// An error-correcting code.
    CodeKind {
        /// Uncoded
        None,
        /// CRC-aided polar, as on the air
        Polar,
        /// Irregular LDPC with belief propagation
        Ldpc,
        /// Duo-binary turbo of HomePlug AV's kind, with max-log-MAP
        Turbo,
        /// Reed-Solomon alone
        Rs,
        /// Reed-Solomon around the K=7 convolutional code, as in G3-PLC
        RsConv,
        /// Reed-Solomon around the permutation code of distance 2
        RsPerm2,
        /// Reed-Solomon around the permutation code of distance 3
        RsPerm3,
    }
}

choice! {
    /// A polar decoder.
    Decoder {
        /// Successive cancellation
        Sc,
        /// CRC-aided list
        Scl,
        /// The live receiver's: SC, then more effort until the CRC holds
        Escalating,
        /// Retries with random noise added
        Pb,
        /// pb, then noise evolved towards the failed word
        Pp,
        /// pb, then noise evolved towards a zero CRC remainder
        OnlinePdne,
        /// pb, then trained noise patterns
        Pdne,
        /// Trained noise patterns only
        Sne,
    }
}

choice! {
    /// How phase is received.
    Detection {
        /// Against the channel's own phase
        Coherent,
        /// Against the carrier's previous symbol, as in G3-PLC
        Differential,
    }
}

choice! {
    /// What the decoder is given.
    Decisions {
        /// LLRs
        Soft,
        /// Their signs, and erasures
        Hard,
    }
}

choice! {
    /// How the energy of a selected-subcarrier scheme is counted.
    Energy {
        /// What is really sent
        Sent,
        /// As if silent carriers were sent too, as Papilaya et al. do
        Nominal,
    }
}

choice! {
    /// Whether the receiver is told which carriers are disturbed or faded.
    Knowledge {
        /// It is, and discounts them
        Informed,
        /// It trusts them like the rest
        Uninformed,
    }
}

choice! {
    /// What is done about samples that stand out.
    Blanking {
        /// Fixed for the ofdm chain, adaptive for the modem
        On,
        /// Leave impulses alone
        Off,
        /// Zero every sample beyond a fixed level
        Fixed,
        /// Cancel and blank as the live receiver does; modem chain only
        Adaptive,
    }
}

choice! {
    /// Which noise goes with a line's echoes.
    Background {
        /// The line's own
        Line,
        /// White noise alone
        White,
    }
}

choice! {
    /// A bit-loading algorithm.
    Loading {
        /// Each carrier meets the target alone
        Btc,
        /// The carriers meet it together, by a variable LLR target (T3)
        Dlc,
        /// DLC with the highest target of all constellations
        DlcT1,
        /// DLC with the highest target of those in use
        DlcT2,
    }
}

choice! {
    /// A measured quantity that can be plotted.
    Metric {
        /// Frame error rate
        Fer,
        /// Bit error rate
        Ber,
        /// Decoding attempts per frame
        Attempts,
        /// Payload rate sent
        Throughput,
        /// Payload rate in frames that arrived whole
        Goodput,
    }
}

choice! {
    /// The quantity that a sweep steps through.
    Axis {
        /// Energy per payload bit over the background's density
        Ebn0,
        /// Signal power over the background's, within the band
        Snr,
    }
}
