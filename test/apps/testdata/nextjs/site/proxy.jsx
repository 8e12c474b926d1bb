import { NextResponse } from 'next/server';

export const config = { matcher: ['/', '/members', '/staff'] };

/**
 * The middleware. It guards static pages, which say s-maxage whoever asks.
 * @param {import('next/server').NextRequest} request
 */
export function proxy(request) {
  const member = request.cookies.has('who');
  switch (request.nextUrl.pathname) {
    case '/':
      return member ? NextResponse.rewrite(new URL('/members', request.url)) : NextResponse.next();
    case '/staff':
      return request.headers.get('authorization') === `Bearer ${process.env.SITE_PASSWORD}`
        ? NextResponse.next()
        : new NextResponse('Who are you?', { status: 401 });
    default:
      return member ? NextResponse.next() : NextResponse.redirect(new URL('/sign-in', request.url));
  }
}
