//! Reading the text files that users write.
