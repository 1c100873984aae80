//! A person's way from an application to its end, and whether they get where they should.

use super::pages::{Page, all_between, rows, user_of};
use super::presenting::CHALLENGE;
use super::stage::Stage;
use super::tab::{Move, Tab, Visit};
use crate::tests::simulation::model::settings::{
    App, CODE_TTL, DEVICE_TTL, Method, SECOND, User, scope,
};
use crate::tests::simulation::model::{
    Ask, Check, Evidence, Kind, Need, Place, Prompt, Violation, require,
};
use crate::tests::simulation::steps::{Click, Goal, Logout, Manner, Seat, TO_THE_END};
use crate::tests::simulation::world::document::REDIRECT_URI;
use crate::tests::simulation::world::web::{Reply, Request, encode, parameter};

impl<'a> Visit<'a> {
    /// Opens a tab at `seat`, in place of any that is there.
    pub async fn open(
        stage: &'a Stage,
        seat: Seat,
        user: User,
        goal: Goal,
        manner: Manner,
    ) -> Check {
        let tab = Tab {
            user,
            goal,
            ask: stage.ask_for(goal).await,
            shown: Reply::default(),
            last: Default::default(),
            first: None,
            about: user,
            grant: None,
            device_code: None,
            session: None,
            has_done_chore: false,
            removes: None,
            hint: None,
            is_excused: false,
            upsets: 0,
        };
        let mut visit = Self { stage, seat, tab, manner, trail: Vec::new() };
        visit.tab.is_excused = !visit.is_entitled();
        let Some(url) = visit.first_url().await else { return Ok(()) };
        visit.run(format!("opens {goal}"), Some((Request::get(url), Evidence::default()))).await
    }

    /// Goes on with the page that is open at `seat`, if there is one.
    pub async fn resume(stage: &'a Stage, seat: Seat, reloads: bool, manner: Manner) -> Check {
        let Some(tab) = stage.browsers[seat.browser].borrow_mut().tabs[seat.tab].take() else {
            return Ok(());
        };
        let mut visit = Self { stage, seat, tab, manner, trail: Vec::new() };
        visit.tab.is_excused |= visit.tab.upsets != stage.upsets.get();
        // A browser warns of sending a form again, so people do that only after a failure.
        let (request, evidence) = visit.tab.last.clone();
        let again = match visit.page() {
            // A password that is sent again is checked again.
            Page::Failure if evidence.first.is_some() && request.body.contains("password=") => {
                visit.tab.first = Some(stage.model().prove(visit.tab.user, Method::Password));
                Some((request, Evidence { first: visit.tab.first, ..evidence }))
            }
            Page::Failure => Some((request, evidence)),
            Page::Upstream => None,
            _ => (reloads && request.method == "GET").then_some((request, Evidence::default())),
        };
        let what = if again.is_some() { "reloads" } else { "goes on with" };
        let what = format!("{what} {}", visit.tab.goal);
        visit.run(what, again).await
    }

    async fn run(mut self, what: String, first: Option<(Request, Evidence)>) -> Check {
        let outcome = self.walk(first).await;
        let Seat { browser, tab } = self.seat;
        let (user, trail) = (self.tab.user, self.trail.join(" → "));
        self.stage.tell(format!("{user:?}, in tab {browser}.{tab}, {what}: {trail}"));
        let has_arrived = outcome?;
        let (stage, redeems) = (self.stage, self.manner.redeems);
        let issued = if has_arrived { self.arrive()? } else { self.leave_open() };
        match issued.filter(|_| redeems) {
            Some((credential, place)) => stage.present(credential, place).await,
            None => Ok(()),
        }
    }

    /// Answers pages. Says whether the way has ended, well or not.
    async fn walk(&mut self, first: Option<(Request, Evidence)>) -> Check<bool> {
        if let Some((request, evidence)) = first {
            self.doubt_before_logout();
            self.load(request, evidence, Click::Single).await?;
            self.read()?;
        } else {
            self.trail.push(format!("{:?}", self.page()));
        }
        for _ in 0..self.manner.pages {
            let (page, was_owed) = (self.page(), self.is_owed());
            let had_no_factor = self.stage.model().surely_has_no_factor(self.tab.about);
            let (request, evidence, is_good) = match self.decide() {
                Move::Send(request, evidence) => (request, evidence, false),
                Move::Prove(request, evidence) => (request, evidence, was_owed),
                Move::Stop => return Ok(true),
            };
            let click = self.click_on(page);
            self.load(request, evidence, click).await?;
            self.read()?;
            self.note_spent(evidence);
            if is_good && self.is_owed() {
                let cause = &self.tab.shown.cause;
                require(
                    cause.is_empty(),
                    &format!("a good answer on the {page:?} page fails: {cause}"),
                )?;
                require(
                    !(evidence.enrols && had_no_factor) || self.page() == Page::RecoveryCodes,
                    "a user's first factor is added, and they see no recovery codes",
                )?;
            }
        }
        let is_stuck = self.manner.pages == TO_THE_END && self.stage.is_calm();
        require(!is_stuck, "a user is sent round and round")?;
        Ok(matches!(
            self.page(),
            Page::Code | Page::Guarded | Page::DeviceConnected | Page::SignedOut
        ))
    }

    /// Tells the model what a page says that has just come.
    fn read(&mut self) -> Check {
        let (page, shown, is_calm) = (self.page(), &self.tab.shown, self.stage.is_calm());
        self.trail.push(match page == Page::Failure || !shown.cause.is_empty() {
            true => format!("{page:?} ({})", shown.summary()),
            false => format!("{page:?}"),
        });
        if let Page::Factor | Page::Enrolment | Page::Account = page {
            self.tab.about = user_of(shown);
        }
        let (mut model, about) = (self.stage.model(), self.tab.about);
        match page {
            Page::Chooser | Page::Password | Page::Passkey | Page::Upstream => {
                self.tab.first = None
            }
            // A certificate is shown anew with each request, so its sign-in is always recent.
            Page::Enrolment
                if is_calm && shown.cause.is_empty() && about.method() != Method::Certificate =>
            {
                let session = self.browser().session;
                model.saw_enrolment_page(about, session, self.tab.first, self.tab.ask.at)?;
            }
            Page::RecoveryCodes => {
                let codes: Vec<_> = all_between(&shown.body, "<li><code>", "<").collect();
                model.saw_recovery_codes(about, &codes, is_calm);
            }
            Page::Account => {
                let listed: Vec<_> = rows(shown).map(|(factor, _)| factor).collect();
                model.saw_factors(about, &listed, is_calm)?;
            }
            _ => {}
        }
        Ok(())
    }

    fn click_on(&mut self, page: Page) -> Click {
        let is_slow = matches!(
            page,
            Page::Password
                | Page::Factor
                | Page::Enrolment
                | Page::RecoveryCodes
                | Page::Consent
                | Page::DeviceQuestion
        );
        let is_alone = self.trail.last().is_some_and(|last| last.ends_with("alone"));
        if !is_slow || is_alone || self.manner.click == Click::Single {
            return Click::Single;
        }
        self.trail.push(format!("clicks twice ({:?})", self.manner.click));
        self.manner.click
    }

    /// The way has ended. Gives any credential to redeem, and where.
    fn arrive(self) -> Check<Option<(usize, Place)>> {
        let (page, tab, is_calm) = (self.page(), &self.tab, self.stage.is_calm());
        let has_arrived = matches!(
            page,
            Page::Code | Page::Guarded | Page::DeviceConnected | Page::SignedOut | Page::Account
        );
        if !has_arrived && self.is_owed() {
            let rule = format!("the right user is left at the {page:?} page: {}", tab.shown.cause);
            return Err(Violation::new(rule));
        }
        if page == Page::Failure && (tab.shown.status == 0 || tab.shown.status >= 500) {
            return Ok(self.leave_open());
        }
        let mut model = self.stage.model();
        match (page, tab.goal) {
            (Page::Code, _) => {
                let code = parameter(tab.shown.location().unwrap(), "code").unwrap();
                require(tab.grant.is_some(), "a code was given with no authorization")?;
                model.issue(Kind::Code, &code, tab.grant, CODE_TTL);
                return Ok(Some((model.credentials.len() - 1, Place::Redemption)));
            }
            (Page::DeviceConnected, _) => {
                require(
                    tab.grant.is_some(),
                    "a device is said to be connected with no authorization",
                )?;
                return Ok(tab.device_code.map(|code| (code, Place::Poll)));
            }
            (Page::Guarded, Goal::Site(app, _)) if is_calm => {
                let cookie = self.browser().guard_cookies.get(&app).copied();
                let grant = cookie.and_then(|own| model.credentials[own].owner);
                model.note_use(
                    grant.ok_or(Violation::new("a browser passed a guard with no cookie"))?,
                );
            }
            (Page::SignedOut, Goal::Account(_)) => model.finish_cut_off(tab.about, is_calm),
            // Whatever the audit log has, the page has said that this browser is signed out.
            (Page::SignedOut, _) if is_calm => {
                let session = tab.session.filter(|&own| !model.sessions[own].is_shaky);
                session.inspect(|&session| model.end_session(session, false));
            }
            _ => {}
        }
        Ok(None)
    }

    fn leave_open(mut self) -> Option<(usize, Place)> {
        self.tab.is_excused |= !self.stage.is_calm();
        self.tab.upsets = self.stage.upsets.get();
        let mut browser = self.browser();
        browser.tabs[self.seat.tab] = Some(self.tab);
        None
    }

    /// Whether today's settings let the tab's user in, given the pages that they need.
    fn is_entitled(&self) -> bool {
        let (settings, ask, method) =
            (self.stage.settings(), &self.tab.ask, self.tab.user.method());
        let can_sign_in = method != Method::Certificate;
        match self.tab.goal {
            Goal::SignOut(_) => true,
            Goal::Account(_) => can_sign_in,
            Goal::App(..) | Goal::Site(..) => {
                (can_sign_in && settings.offers(ask.app, method)
                    || self.browser().certificate.is_some())
                    && settings.is_listed(ask.app)
                    && ask.api.is_none_or(|api| settings.may_call(ask.app, api))
                    && ask.prompt != Prompt::None
            }
        }
    }

    /// `None` if there is nowhere to go.
    async fn first_url(&mut self) -> Option<String> {
        let settings = self.stage.settings();
        Some(match self.tab.goal {
            Goal::App(App::Tv, _) => return self.start_device().await,
            Goal::App(_, wish) => {
                let flow = [
                    ("response_type", "code"),
                    ("redirect_uri", REDIRECT_URI),
                    ("code_challenge", CHALLENGE),
                    ("code_challenge_method", "S256"),
                ];
                let whole = format!("{}&{}", encode(&flow), query(&self.tab.ask));
                let sent = if wish.is_pushed { self.push(&whole).await? } else { whole };
                format!("{}?{sent}", settings.url("/authorize"))
            }
            Goal::Site(app, need) => {
                format!("{}/{}", app.site()?, if need == Need::Mfa { "mfa" } else { "" })
            }
            Goal::Account(_) => settings.url("/account"),
            Goal::SignOut(Logout::Plain) => settings.url("/logout"),
            Goal::SignOut(Logout::AtGuard(app)) => format!("{}/.oidc/logout", app.site()?),
            Goal::SignOut(Logout::WithHint(nth)) => {
                let model = self.stage.model();
                self.tab.hint = model.newest(Kind::IdToken, nth);
                let hint = &model.credentials[self.tab.hint?].text;
                format!("{}?id_token_hint={hint}", settings.url("/logout"))
            }
        })
    }

    /// Gives the query that stands for the pushed one.
    async fn push(&self, query: &str) -> Option<String> {
        let client = (self.tab.ask.app, self.tab.ask.client_id());
        let pairs: Vec<_> = form_urlencoded::parse(query.as_bytes()).collect();
        let form = pairs.iter().map(|(name, value)| (&**name, &**value));
        let form: Vec<_> = form.filter(|(name, _)| *name != "client_id").collect();
        let answer = self.stage.send(&self.stage.as_client(client, "/par", &form)).await.json();
        Some(encode(&[("client_id", client.1), ("request_uri", answer["request_uri"].as_str()?)]))
    }

    async fn start_device(&mut self) -> Option<String> {
        let url = self.stage.settings().url("/device_authorization");
        let request = Request { body: query(&self.tab.ask), ..Request::post(url, &[]) };
        let answer = self.stage.send(&request).await.json();
        let mut model = self.stage.model();
        model.issue(Kind::DeviceCode, answer["device_code"].as_str()?, None, DEVICE_TTL);
        self.tab.device_code = Some(model.credentials.len() - 1);
        answer["verification_uri_complete"].as_str().map(str::to_owned)
    }
}

impl Stage {
    async fn ask_for(&self, goal: Goal) -> Ask {
        let ask = match goal {
            Goal::App(app, wish) => Ask {
                client: if app == App::Registered { self.registered_client().await } else { None },
                scope: scope(wish.scope),
                api: wish.api,
                tenant: wish.tenant,
                prompt: if app == App::Tv { Prompt::IfNeeded } else { wish.prompt },
                needs_mfa: wish.needs_mfa,
                ..Ask::of(app)
            },
            Goal::Site(app, need) => Ask { needs_mfa: need == Need::Mfa, ..Ask::of(app) },
            Goal::Account(_) | Goal::SignOut(_) => Ask::of(App::Wiki),
        };
        Ask { at: self.now(), ..ask }
    }
}

fn query(ask: &Ask) -> String {
    let scope = Vec::from_iter(ask.scope.iter().cloned()).join(" ");
    let max_age = if let Prompt::MaxAge(age) = ask.prompt {
        (age / SECOND).to_string()
    } else {
        String::new()
    };
    let prompt = match ask.prompt {
        Prompt::None => "none",
        Prompt::Login => "login",
        Prompt::IfNeeded | Prompt::MaxAge(_) => "",
    };
    let all = [
        ("client_id", ask.client_id()),
        ("scope", &scope),
        ("resource", ask.api.map_or("", |api| api.resource())),
        ("tenant", ask.tenant.unwrap_or_default()),
        ("acr_values", if ask.needs_mfa { "mfa" } else { "" }),
        ("max_age", &max_age),
        ("prompt", prompt),
    ];
    encode(&Vec::from_iter(all.into_iter().filter(|(_, value)| !value.is_empty())))
}
