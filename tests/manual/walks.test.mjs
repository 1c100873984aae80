import { test } from 'node:test';

import { gettingStarted, mcpGuide } from './walks.mjs';

test('Getting started leads from the archive to an ID token', (t) => gettingStarted(t));

test('the MCP guide leads on to a tool that knows its user', (t) => mcpGuide(t));
