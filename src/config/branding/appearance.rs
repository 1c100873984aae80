//! The look and the languages of the pages.

use super::texts::{TextSettings, Texts};
use crate::base::encoding::from_hex;
use crate::config::schema::{Map, Node, Text, settings};
use crate::config::urls::{is_path, web_url};

settings! {
    /// The look and language of the pages.
    BrandingSettings {
        /// The organisation's name. By default, the issuer's host.
        name: Text;
        /// A data:image URI, an https URL or a path.
        logo: Text;
        /// The accent colour, as #rrggbb.
        color: Text = "#2f5bd8";
        /// Used when no language matches.
        default_language: Text = "en";
        /// Texts, by language.
        texts: Map<TextSettings>;
    }
}

/// The `branding` settings, with every language's texts filled in.
pub struct Branding {
    pub name: String,
    pub logo: Option<Logo>,
    pub color: [u8; 3],
    pub default_language: Language,
    languages: Vec<Language>,
}

pub struct Logo {
    pub uri: String,
    /// What the content security policy must allow for it.
    pub source: String,
}

/// The texts of the pages in one language.
#[derive(Clone)]
pub struct Language {
    pub tag: String,
    pub texts: Texts,
}

impl Branding {
    pub fn read(node: &Node<BrandingSettings>, host: &str) -> Self {
        let texts = node.texts();
        let english = Texts::english().with(&texts.get("en"));
        let default = node.default_language();
        let default_tag = default.str().unwrap_or_default();
        let has_texts = default_tag == "en" || texts.get(default_tag).is_written();
        default.check(has_texts, "must be \"en\", or a language under branding.texts");
        let fallback = english.clone().with(&texts.get(default_tag));
        let language = |tag: &str, texts| Language { tag: tag.to_owned(), texts };

        let mut languages = vec![language("en", english)];
        for (tag, own) in texts.entries().filter(|(tag, _)| *tag != "en") {
            own.check(is_language_tag(tag), "must be a language tag, such as sv or pt-BR");
            let parent = texts.get(primary(tag));
            let base = if primary(tag) == "en" { Texts::english() } else { fallback.clone() };
            languages.push(language(tag, base.with(&parent).with(&own)));
        }
        Self {
            name: node.name().str().unwrap_or(host).to_owned(),
            logo: node.logo().parse(logo),
            color: node.color().parse(color).unwrap_or_default(),
            default_language: language(default_tag, fallback),
            languages,
        }
    }

    pub fn language_tags(&self) -> impl Iterator<Item = &str> {
        self.languages.iter().map(|language| &*language.tag)
    }

    /// The language of that tag, or else one of the same primary language.
    pub fn language(&self, tag: &str) -> Option<&Language> {
        let all = || self.languages.iter();
        let exactly = |tag: &str| all().find(|own| own.tag.eq_ignore_ascii_case(tag));
        let related = || all().find(|own| primary(&own.tag).eq_ignore_ascii_case(primary(tag)));
        exactly(tag).or_else(|| exactly(primary(tag))).or_else(related)
    }
}

impl Language {
    /// The value of HTML's `dir` attribute.
    pub fn direction(&self) -> &'static str {
        let right_to_left = ["ar", "fa", "he", "ur"].contains(&primary(&self.tag));
        if right_to_left { "rtl" } else { "ltr" }
    }
}

fn primary(tag: &str) -> &str {
    tag.split('-').next().unwrap_or(tag)
}

fn is_language_tag(tag: &str) -> bool {
    let is_subtag = |part: &str| {
        (1..=8).contains(&part.len()) && part.bytes().all(|b| b.is_ascii_alphanumeric())
    };
    tag.split('-').all(is_subtag)
}

fn logo(uri: &str) -> Result<Logo, &'static str> {
    let source = if uri.starts_with("data:image/") {
        "data:".to_owned()
    } else if is_path(uri) {
        "'self'".to_owned()
    } else {
        let url = web_url(uri).ok().filter(|url| url.scheme() == "https");
        let url = url.ok_or("must be a data:image/ URI, an https URL, or a path")?;
        url.origin().ascii_serialization()
    };
    Ok(Logo { uri: uri.to_owned(), source })
}

fn color(text: &str) -> Result<[u8; 3], &'static str> {
    let digits = text.strip_prefix('#').map(|digits| match digits.len() {
        3 => digits.chars().flat_map(|digit| [digit, digit]).collect(),
        _ => digits.to_owned(),
    });
    let color = digits.and_then(|digits| from_hex(&digits)?.try_into().ok());
    color.ok_or("must be a quoted colour, such as \"#2f5bd8\"")
}
