//! What is wrong with a file. No finding quotes a value that could be a secret.

use std::fmt::Display;

#[derive(Clone, Copy, PartialEq)]
pub enum Severity {
    /// It will not load, or will not work.
    Error,
    /// It works, but is probably not what was meant.
    Warning,
    /// Something could not be checked.
    Note,
}

/// The findings about one file or filter, each once, in the order found.
#[derive(Default)]
pub struct Report(Vec<(Severity, String)>);

impl Report {
    pub fn add(&mut self, severity: Severity, message: impl Display) {
        let finding = (severity, message.to_string());
        if !self.0.contains(&finding) {
            self.0.push(finding);
        }
    }

    pub fn error(&mut self, message: impl Display) {
        self.add(Severity::Error, message);
    }

    pub fn warn(&mut self, message: impl Display) {
        self.add(Severity::Warning, message);
    }

    pub fn note(&mut self, message: impl Display) {
        self.add(Severity::Note, message);
    }

    pub fn count(&self, severity: Severity) -> usize {
        self.0.iter().filter(|(own, _)| *own == severity).count()
    }

    /// One finding a line, as compilers write them.
    pub fn print(&self, place: &str) {
        for (severity, message) in &self.0 {
            let label = match severity {
                Severity::Error => "error",
                Severity::Warning => "warning",
                Severity::Note => "note",
            };
            eprintln!("{place}: {label}: {message}");
        }
    }
}

/// Such as "1 error" or "2 errors".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
