import js from '@eslint/js';
import globals from 'globals';

export default [
  { ignores: ['**/target/'] },
  js.configs.recommended,
  {
    // Functions that tests hand to Chromium run in a page.
    languageOptions: { globals: { ...globals.node, document: 'readonly', getComputedStyle: 'readonly' } },
    rules: {
      eqeqeq: 'error',
      'no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
      'no-var': 'error',
      'prefer-const': 'error',
    },
  },
  // The scripts of the provider's own pages, which the Makefile passes in under this name.
  { files: ['page-script.js'], languageOptions: { sourceType: 'script', globals: globals.browser } },
];
