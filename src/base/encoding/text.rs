//! Text from outside, made safe for a log line or a name.

/// `text` with its control characters escaped, so that it cannot forge another line of a log.
pub fn one_line(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() {
            line.extend(c.escape_default());
        } else {
            line.push(c);
        }
    }
    line
}

/// A stranger's `text` as a name to show: one line of up to `bytes` bytes, with nothing in it that is
/// invisible or that reorders the words around it.
pub fn display_name(text: &str, bytes: usize) -> String {
    let is_hidden = |c: char| {
        c.is_control()
            || matches!(c, '\u{ad}' | '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{feff}')
            || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{206f}' | '\u{e0000}'..='\u{e007f}')
    };
    let words = text.split_whitespace().map(|word| word.replace(is_hidden, ""));
    let mut name = Vec::from_iter(words.filter(|word| !word.is_empty())).join(" ");
    if name.len() > bytes {
        let fits = |&end: &usize| name.is_char_boundary(end);
        name.truncate((0..=bytes.saturating_sub('…'.len_utf8())).rfind(fits).unwrap_or(0));
        name.push('…');
    }
    name
}

/// Whether `c` may be in an id or in one part of a metric's name.
pub fn is_name_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_' || c == '-'
}

/// Whether `text` may be a header's name or a method (RFC 9110 §5.6.2).
pub fn is_token(text: &str) -> bool {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || "!#$%&'*+-.^_`|~".contains(c);
    !text.is_empty() && text.chars().all(is_allowed)
}

/// Whether some server takes two header names for one. CGI turns `x-user`, `x_user` and `x.user`
/// into the same variable.
pub fn same_header(a: &str, b: &str) -> bool {
    let fold = |byte: u8| byte.is_ascii_alphanumeric().then_some(byte.to_ascii_lowercase());
    a.len() == b.len() && a.bytes().map(fold).eq(b.bytes().map(fold))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_break_cannot_start_another_line_of_the_log() {
        assert_eq!(one_line("a\r\nå\0"), r"a\r\nå\u{0}");
    }

    #[test]
    fn a_name_loses_what_is_invisible_and_is_cut_between_letters() {
        assert_eq!(display_name(" My\u{202e}  \u{200b} app\n", 64), "My app");
        assert_eq!(display_name("åååå", 6), "å…");
    }

    #[test]
    fn headers_are_the_same_if_cgi_gives_them_one_variable() {
        let found = ["X-User", "x_user", "x.user", "xuser", "x-users"]
            .map(|name| same_header("x-user", name));
        assert_eq!(found, [true, true, true, false, false]);
    }
}
