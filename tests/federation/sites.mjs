// Applications for Chromium to arrive at, each a site of its own under `.localhost`.
import { text } from 'node:stream/consumers';

import { serve } from '../support/servers.mjs';
import { app } from '../support/stack.mjs';

/** A page whose path ends in `/hang` never loads. */
export async function startSites() {
  const visits = [];
  const server = await serve(async (request, response) => {
    const { hostname, pathname: path, search } = new URL(request.url, `http://${request.headers.host}`);
    const fields = Object.fromEntries(new URLSearchParams((await text(request)) || search));
    visits.push({ site: hostname.replace('.localhost', ''), method: request.method, path, search, fields });
    if (!path.endsWith('/hang')) response.setHeader('content-type', 'text/html').end('<!doctype html><h1>Application</h1>');
  });
  const url = (site, path) => `http://${site}.localhost:${server.port}${path}`;
  const visitsTo = (site, path) => visits.filter((visit) => visit.site === site && visit.path === path);

  return {
    url,
    visitsTo,
    app: (site, settings) => app(site, { redirect_uri: url(site, '/callback'), ...settings }),

    /** Waits for `page` to reach the callback of `rp`, and returns that visit, with its fields as `callback`. */
    async arrival(page, rp) {
      await page.waitForURL((address) => address.href.startsWith(rp.redirectUri));
      const visit = visitsTo(rp.id, '/callback').at(-1);
      return { ...visit, callback: visit.fields, status: 200, headers: {}, text: JSON.stringify(visit.fields) };
    },
  };
}
