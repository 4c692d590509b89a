//! A real-time software modem for power lines.

pub mod device;
pub mod dsp;
pub mod fec;
pub mod lab;
pub mod line;
pub mod link;
pub mod loading;
pub mod measure;
pub mod modulation;
pub mod phy;
pub mod runtime;
pub mod settings;
pub mod transfer;
