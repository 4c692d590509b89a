//! Whole-product tests: the real binary, driven as a user drives it. One module a topic, in one
//! test program, so that it is linked only once.

mod coupler;
mod goodput;
mod impair;
mod lab;
mod loopback;
mod support;
mod survey;
mod usage;
